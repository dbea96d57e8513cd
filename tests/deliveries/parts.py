"""The simulated results, and the tables and files that deliveries are made of."""

import io
import re
import zipfile
from dataclasses import dataclass, field

import numpy as np
import odf.opendocument
import odf.style
import odf.table
import odf.text
import xlwt
from openpyxl.styles import Font

from lab import workbook

SITES = [f"S{k:03d}" for k in range(1, 13)]
ZINC = [120, 135, 98, 160, 310, 101, 88, 402, 140, 77, 95, 150]
CADMIUM = [0.8, 1.1, 0.6, 1.4, 2.6, 2.2, 0.7, 3.9, 0.9, 0.7, 1.6, 1.2]
SOC = [2.1, 2.4, 1.8, 2.9, 3.5, 3.1, 2.25, 1.2, 0.9, 4.4, 1.6, 2.0]
# With a density of 1.3 g/cm³, down to 30 cm.
STOCK = [soc * 1.3 * 30 for soc in SOC]
WITHOUT_S005 = [*ZINC[:4], np.nan, *ZINC[5:]]
BY_DEPTH = {"soc": {"depth": [0, 30]}}
OF_FINE_EARTH = {"concentration": "soc", "density": "bd", "density_of": "fine_earth"}
AS_STOCK = BY_DEPTH | {"stock": {"depth": [0, 30], "stock": OF_FINE_EARTH}}


@dataclass
class Delivery:
    """`files` are contents by name, or the rows of lab.csv. `truth` has each site's values.

    If the run is to stop and ask, its message matches `asks`, and the config `answer` settles it.
    """

    files: dict | list
    truth: dict = field(default_factory=lambda: {"zinc": ZINC})
    targets: dict = field(default_factory=dict)
    settings: dict = field(default_factory=dict)
    asks: str = ""
    answer: dict = field(default_factory=dict)
    warns: str = ""


def table(headers, *columns, ids=SITES):
    """Rows under a header. A column is a list, or one cell for all rows."""
    cells = [own if isinstance(own, list) else [own] * len(ids) for own in columns]
    return [headers.split("|"), *map(list, zip(ids, *cells, strict=True))]


def times(factor, values):
    return [round(factor * value, 6) for value in values]


def at_s005(cell, others=""):
    usual = others if isinstance(others, list) else [others] * 12
    return [*usual[:4], cell, *usual[5:]]


def zinc(values=ZINC, **others):
    return table("|".join(["site_id|zinc (mg/kg)", *others]), values, *others.values())


def layers(headers, *depths, ids=SITES):
    """Rows of soc and density for each layer, which is given as the cells that state it."""
    rows = [f"site_id|{headers}|soc (%)|bd".split("|")]
    for site, soc in zip(ids, SOC, strict=True):
        rows += [[site, *layer, soc, 1.3] for layer in depths]
    return rows


def ids_on_first_rows(rows):
    return [rows[0]] + [[row[0] * (k % 2 == 0), *row[1:]] for k, row in enumerate(rows[1:])]


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def with_xml(content, pattern, replacement):
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {name: archive.read(name) for name in archive.namelist()}
    return zipped({name: re.sub(pattern, replacement, xml) for name, xml in parts.items()})


def changed(rows, change):
    return {"lab.xlsx": workbook({"Results": rows}, lambda book: change(book["Results"]))}


def setter(cell, **values):
    return lambda sheet: [setattr(sheet[cell], name, value) for name, value in values.items()]


def hide_row(sheet):
    sheet.row_dimensions[6].hidden = True


def hide_old_sheet(book):
    book["Sheet2"].sheet_state = "hidden"


def as_xls(rows, mark):
    """An .xls file in which the result of S005 is struck, or its row, column or sheet hidden."""
    book = xlwt.Workbook()
    sheet = book.add_sheet("Results")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            is_struck = mark == "struck" and (row, column) == (5, 1)
            sheet.write(row, column, cell, xlwt.easyxf(f"font: struck_out {is_struck}"))
    sheet.row(5).hidden = mark == "row"
    sheet.col(1).hidden = mark == "column"
    sheet.visibility = int(mark == "sheet")
    content = io.BytesIO()
    book.save(content)
    return {"lab.xls": content.getvalue()}


def as_ods(rows, mark):
    """The same as an OpenDocument file."""
    book = odf.opendocument.OpenDocumentSpreadsheet()
    struck = odf.style.Style(name="struck", family="table-cell")
    struck.addElement(odf.style.TextProperties(textlinethroughstyle="solid"))
    shown = odf.style.Style(name="shown", family="table")
    shown.addElement(odf.style.TableProperties(display=mark != "sheet"))
    book.automaticstyles.addElement(struck)
    book.automaticstyles.addElement(shown)
    sheet = odf.table.Table(name="Results", stylename=shown)
    for is_hidden in (False, mark == "column"):
        sheet.addElement(odf.table.TableColumn(visibility="collapse" if is_hidden else "visible"))
    for row, cells in enumerate(rows):
        line = odf.table.TableRow(visibility="collapse" if (mark, row) == ("row", 5) else "visible")
        for column, value in enumerate(cells):
            is_struck = mark == "struck" and (row, column) == (5, 1)
            cell = odf.table.TableCell(valuetype="string", stylename="struck" if is_struck else "")
            cell.addElement(odf.text.P(text=str(value)))
            line.addElement(cell)
        sheet.addElement(line)
    book.spreadsheet.addElement(sheet)
    content = io.BytesIO()
    book.write(content)
    return {"lab.ods": content.getvalue()}


def layers_in_second_row(first_row, second_row):
    """Topsoil and subsoil side by side. Weighted by their thickness, they give `SOC`."""
    results = table("", times(2, SOC), times(0.5, SOC))[1:]
    return [first_row.split("|"), second_row.split("|"), *results]


def crosstab(non_detect, flag):
    """Each sample has a result, a flag and two limits. That of S005 is below 50."""
    rows = [
        ["Sample ID", "", ""],
        ["Analyte", "Screening level", "Units"],
        ["zinc", 2300, "mg/kg"],
    ]
    for site, result, own_flag in zip(SITES, at_s005(non_detect, ZINC), at_s005(flag), strict=True):
        rows[0] += [site, "", "", ""]
        rows[1] += ["Result", "Q", "MDL", "RL"]
        rows[2] += [result, own_flag, 10, 50]
    return rows


def web_page(rows, title=""):
    body = "".join("<tr>" + "".join(f"<td>{cell}" for cell in row) for row in rows)
    return f"<html><style>td {{}}</style><body><h1>{title}</h1><table>{body}</table>".encode()


def excel_xml(rows):
    def cell(value):
        kind = "String" if isinstance(value, str) else "Number"
        return f'<Cell><Data ss:Type="{kind}">{value}</Data></Cell>'

    space = "urn:schemas-microsoft-com:office:spreadsheet"
    body = "".join(f"<Row>{''.join(map(cell, row))}</Row>" for row in rows)
    return (
        f'<?xml version="1.0"?><Workbook xmlns="{space}" xmlns:ss="{space}">'
        f'<Worksheet ss:Name="A"><Table>{body}</Table></Worksheet></Workbook>'
    ).encode()


def ags():
    key = ["LOCA_ID", "SAMP_TOP", "SAMP_REF"]
    lines = [["GROUP", "PROJ"], ["HEADING", "PROJ_ID"], ["DATA", "7"], [], ["GROUP", "SAMP"]]
    lines += [["HEADING", *key, "SAMP_BASE"], ["UNIT", "", "m", "", "m"]]
    lines += [["DATA", site, "0.00", "1", "0.30"] for site in SITES]
    results = [f"ERES_{ending}" for ending in ("CODE", "NAME", "RVAL", "RUNI", "RTXT", "RRES")]
    lines += [[], ["GROUP", "ERES"], ["HEADING", *key, *results], ["UNIT", "", "m"]]
    for site, value, soc in zip(SITES, ZINC, SOC, strict=True):
        sample = ["DATA", site, "0.00", "1"]
        lines.append([*sample, "7440-66-6", "Zinc", value, "mg/kg", value, "Y"])
        lines.append([*sample, "7440-66-6", "Zinc", 9, "mg/kg", 9, "N"])
        lines.append([*sample, "P1", "SOC", soc, "%", soc, "Y"])
    return "\r\n".join(",".join(f'"{cell}"' for cell in line) for line in lines).encode()


def certificate(methods, headers, units, *columns):
    rows = table(headers, *columns)
    return [["CLIENT : Example"], ["", *methods], rows[0], ["DESCRIPTION", *units], *rows[1:]]


def for_file(name="lab.csv", **settings):
    return {"field": {"files": {name: settings}}}


def for_round(**settings):
    return {"rounds": {"r1": settings}}


SYMBOLS = {"analytes": {"zinc": "Zn", "cadmium": "Cd"}}
METALS = {"zinc": ZINC, "cadmium": CADMIUM}
OVER_RANGE = [">400" if value > 400 else value for value in ZINC]
ORE_GRADE = [value / 1e4 if value > 400 else "" for value in ZINC]
ORE_CERTIFICATE = certificate(
    ["ME-MS41", "Zn-OG46"], "SAMPLE|Zn|Zn", ["ppm", "%"], OVER_RANGE, ORE_GRADE
)
CORES = table("site_id|soc (%)|bd", SOC, 1.3)
WET = times(0.8, ZINC)
PERCENT_FORMAT = workbook(
    {"A": table("site_id|soc", times(0.01, SOC))},
    lambda book: [setattr(cell, "number_format", "0.0%") for cell in book["A"]["B"]],
)
MICROGRAMS = table("site_id|zinc (ug/kg)", times(1000, ZINC))
STOCKS = {"truth": {"stock": STOCK}, "targets": AS_STOCK}
LAYERED = {"truth": {"soc": SOC}, "targets": BY_DEPTH}
STRIKE = Font(strike=True)
