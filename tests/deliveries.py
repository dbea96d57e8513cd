"""One set of simulated results for twelve sites, as labs might deliver it."""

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
from openpyxl.comments import Comment
from openpyxl.styles import Font

from lab import as_csv, workbook

SITES = [f"S{k:03d}" for k in range(1, 13)]
ZINC = [120, 135, 98, 160, 310, 101, 88, 402, 140, 77, 95, 150]
CADMIUM = [0.8, 1.1, 0.6, 1.4, 2.6, 2.2, 0.7, 3.9, 0.9, 0.7, 1.6, 1.2]
SOC = [2.1, 2.4, 1.8, 2.9, 3.5, 3.1, 2.25, 1.2, 0.9, 4.4, 1.6, 2.0]
# With a density of 1.3 g/cm³, down to 30 cm.
STOCK = [soc * 1.3 * 30 for soc in SOC]
WITHOUT_S005 = [*ZINC[:4], np.nan, *ZINC[5:]]
BY_DEPTH = {"soc": {"depth": [0, 30]}}
_STOCK = {"concentration": "soc", "density": "bd", "density_of": "fine_earth"}
AS_STOCK = BY_DEPTH | {"stock": {"depth": [0, 30], "stock": _STOCK}}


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

READ_AS_THEY_ARE = {
    "a row of units with any label": Delivery(
        certificate(["ME-MS41"] * 2, "SAMPLE|Cd|Zn", ["ppb", "ppm"], times(1000, CADMIUM), ZINC),
        METALS,
        settings=SYMBOLS,
    ),
    "over range, and again in a column": Delivery(ORE_CERTIFICATE, settings=SYMBOLS),
    "both columns mapped": Delivery(
        ORE_CERTIFICATE, settings={"analytes": {"zinc": ["Zn ME-MS41", "Zn Zn-OG46"]}}
    ),
    "the first column mapped with its method": Delivery(
        ORE_CERTIFICATE, settings={"analytes": {"zinc": "Zn ME-MS41"}}
    ),
    "a basis after a unit without brackets": Delivery(
        table("site_id|zinc ug/kg dry weight", times(1000, ZINC))
    ),
    "a turned sheet with the ids' title above the units": Delivery(
        [
            ["", "Sample Name:", *SITES],
            ["Dry Matter", "g/100g as rcvd", *[80] * 12],
            ["Zinc", "ug/kg dry wt", *times(1000, ZINC)],
        ]
    ),
    "layers under a header that stands once": Delivery(
        layers_in_second_row("site_id|soc (%)|", "|0-10 cm|10-30 cm"), {"soc": SOC}, BY_DEPTH
    ),
    "layers under merged headers": Delivery(
        layers_in_second_row("Muestra|CO (%)|CO (%)", "Muestra|0 a 10|10 a 30"),
        {"soc": SOC},
        BY_DEPTH,
        settings={"analytes": {"soc": "CO (%)"}},
    ),
    "layers in a row with a title": Delivery(
        layers_in_second_row("site_id|soc (%)|soc (%)", "Depth|0-10|10-30"), {"soc": SOC}, BY_DEPTH
    ),
    "depths and a unit in Portuguese": Delivery(
        table("site_id|Profundidade|soc (dag/kg)", "0 a 30", SOC), {"soc": SOC}, BY_DEPTH
    ),
    "a crosstab with each sample's limits": Delivery(
        crosstab("ND", "U"), {"zinc": at_s005(25, ZINC)}
    ),
    "a crosstab with a flag for a result": Delivery(crosstab("", "U"), {"zinc": at_s005(25, ZINC)}),
    "a unit for each column of values": Delivery(
        table("site_id|analyte|Digest|Units|result|Units", "zinc", 3, "ppb", ZINC, "ppm")
    ),
    "an instrument's readings, each with its error": Delivery(
        [
            ["site_id", "Duration", "Units", "zinc", "zinc Error", "cadmium"],
            ["", 58, "cps", "", "", ""],
            *table("", 60.1, "ppm", times(0.9, ZINC), 4, CADMIUM)[1:],
            *table("", 60.3, "ppm", times(1.1, ZINC), 5, CADMIUM)[1:],
        ],
        METALS,
    ),
    "an instrument's own checks": Delivery(
        [
            ["Reading", "Sample ID", "zinc (ppm)"],
            [1, "", ""],
            [2, "NIST 2711a", 414],
            [3, "RunIn", 5],
            *[[4 + k, *row] for k, row in enumerate(zinc()[1:])],
        ],
        warns="row 2 has no id and no result",
    ),
    "a struck result in an xls": Delivery(as_xls(zinc(), "struck"), {"zinc": WITHOUT_S005}),
    "a struck result in an ods": Delivery(as_ods(zinc(), "struck"), {"zinc": WITHOUT_S005}),
    "numbers and layers in the ids": Delivery(
        table("Bag|soc (%)", SOC, ids=[f"F-{k:02}_0-30" for k in range(1, 13)]),
        settings={"ids": "F-{number}_{top}-{bottom}", "columns": {"site_id": "Bag"}},
        **LAYERED,
    ),
    "over range, and again under a longer header": Delivery(
        table("site_id|Zn (ppm)|Zn-Rp1 (%)", OVER_RANGE, ORE_GRADE), settings=SYMBOLS
    ),
    "units in a second header": Delivery(
        [["", "zinc"], ["Label", "Concentration [ppb]"], *MICROGRAMS[1:], ["CCV", 10]]
    ),
    "ranges among words": Delivery(layers("Increment", ["A (0-15)"], ["B (15-30)"]), **STOCKS),
    "horizons": Delivery(layers("hzn_top|hzn_bot", [0, 10], [10, 30]), **STOCKS),
    "moisture, and no word on the basis": Delivery(zinc(Moisture=20), warns="taken to be dry"),
    "over range, and again in a row": Delivery(
        [*zinc(OVER_RANGE, Method="ICP"), ["S008", 402, "AAS"]], warns="second measurement"
    ),
    "over range, and again in a file": Delivery(
        {"a.csv": zinc(OVER_RANGE), "b.csv": [["site_id", "zinc (%)"], ["S008", 0.0402]]}
    ),
    "uncertainties": Delivery(zinc([f"{value} ± {value // 10}" for value in ZINC])),
    "relative uncertainties": Delivery(zinc([f"{value} +/- 10%" for value in ZINC])),
    "uncertainties before a unit": Delivery(
        table("site_id|zinc", [f"{value}000 ± 900 ug/kg" for value in ZINC])
    ),
    "inch marks": Delivery(layers("depth", ['0-6"'], ['6-12"']), **STOCKS),
    "inch marks in two columns": Delivery(layers("top|bottom", ['0"', '12"']), **STOCKS),
    "feet": Delivery(layers("depth", ["0-1 ft bgs"]), **STOCKS),
    "inches in the header": Delivery(layers("Depth (inches)", ["0-4"], ["4-12"]), **STOCKS),
    "inches in a footnote": Delivery(
        [*layers("top|bottom", [0, 12]), ["Note: depths are in inches"]], **STOCKS
    ),
    "ids on a core's first row": Delivery(
        ids_on_first_rows(layers("top|bottom", [0, 10], [10, 30])), **STOCKS
    ),
    "ids on a sample's first row": Delivery(
        ids_on_first_rows(
            [["site_id", "analyte", "result"]]
            + [[site, name, METALS[name][k]] for k, site in enumerate(SITES) for name in METALS]
        ),
        METALS,
    ),
    "ids without zeros": Delivery(
        table("site_id|zinc", ZINC, ids=[f"S{k}" for k in range(1, 13)]), warns="S1 for S001"
    ),
    "a depth in each sheet's name": Delivery(
        {"lab.xlsx": workbook({"0-10 cm": CORES, "10-30": CORES})}, **STOCKS
    ),
    "a depth in each file's name": Delivery(
        {"a_0-10cm.csv": CORES, "a_10-30cm.csv": CORES}, **STOCKS
    ),
    "a depth in each title": Delivery(
        {
            "a.csv": [["Stocks to 0-30 cm"], ["Depth:", "0-10 cm"], *CORES],
            "b.csv": [["Subsoil (10 to 30 cm), sieved to 0-2 mm"], *CORES],
        },
        **STOCKS,
    ),
    "a depth above each section": Delivery(
        [CORES[0], ["0-10 cm"], *CORES[1:], ["10-30 cm"], *CORES[1:7], ["Page 2"], *CORES[7:]],
        **STOCKS,
    ),
    "a second header": Delivery([*zinc()[:7], MICROGRAMS[0], *MICROGRAMS[7:]]),
    "a second row of units": Delivery(
        [["site_id", "zinc"], ["", "ppm"], *zinc()[1:7], ["Units", "ppb"], *MICROGRAMS[7:]]
    ),
    "a section of duplicates": Delivery([*zinc(), [], ["Lab duplicates"], ["S001", 130]]),
    "a footnote with each analyte's unit": Delivery(
        [
            *table("site_id|zinc|cadmium", ZINC, times(1000, CADMIUM)),
            ["Note: zinc in mg/kg, cadmium in µg/kg"],
        ],
        METALS,
    ),
    "a unit in a comment on the header": Delivery(
        changed(table("site_id|zinc", times(1000, ZINC)), setter("B1", comment=Comment("ppb", "")))
    ),
    "the usual small print": Delivery(
        [
            ["Samples received 10-12 March 2027, job 27-104"],
            *zinc(),
            ["Results relate only to the samples as received."],
            ["Results are on a dry weight basis unless marked as wet weight."],
            ["Moisture is given on a wet weight basis."],
            ["Key: R = rejected, ww = wet weight"],
            ["Samples will be discarded after 30 days."],
        ]
    ),
    "harmless remarks": Delivery(
        zinc(
            Comment=[
                "roots discarded",
                "wet",
                "stones excluded",
                "not rejected",
                "void at 20 cm",
                "",
            ]
            * 2
        )
    ),
    "a doubt": Delivery(zinc(Comment=at_s005("suspect")), warns='says "suspect"'),
    "a struck result": Delivery(
        changed(zinc(), setter("B6", font=STRIKE)), {"zinc": WITHOUT_S005}, warns="struck"
    ),
    "a struck id": Delivery(changed(zinc(), setter("A6", font=STRIKE)), {"zinc": WITHOUT_S005}),
    "a struck cell of a turned sheet": Delivery(
        changed(list(zip(*zinc(), strict=True)), setter("F2", font=STRIKE)), {"zinc": WITHOUT_S005}
    ),
    "a lab's statuses": Delivery(zinc(Status=at_s005("Rejected", "Final")), {"zinc": WITHOUT_S005}),
    "cells without names": Delivery(
        {"lab.xlsx": with_xml(PERCENT_FORMAT, rb' r="[A-Z]\d+"', b"")}, {"soc": SOC}
    ),
    "attributes in single quotes": Delivery(
        {"lab.xlsx": with_xml(PERCENT_FORMAT, rb' ([rs])="(\w+)"', rb" \1='\2'")}, {"soc": SOC}
    ),
    "a web page": Delivery({"lab.xls": web_page(MICROGRAMS, "Portal export")}),
    "a web page with a struck cell": Delivery(
        {"lab.xls": web_page(zinc(at_s005("<s>930</s>", ZINC)))}, {"zinc": WITHOUT_S005}
    ),
    "Excel's XML": Delivery({"lab.xls": excel_xml(MICROGRAMS)}),
    "AGS4": Delivery({"lab.ags": ags()}, {"zinc": ZINC, "soc": SOC}, BY_DEPTH),
    "a zip": Delivery(
        {
            "lab.zip": zipped(
                {
                    "a.csv": as_csv(zinc()[:7]),
                    "x/b.xlsx": workbook({"A": [MICROGRAMS[0], *MICROGRAMS[7:]]}),
                    "readme.txt": "Thank you for your order.",
                    "__MACOSX/._a.csv": b"\0",
                    "certificate.pdf": b"%PDF",
                }
            )
        }
    ),
    "replicates far apart": Delivery(
        [*zinc(at_s005(500, ZINC)), ["S005", 120]], warns=r"zinc at S005 \(500, 120\)"
    ),
}

MENDED_BY_FIRST_ADVICE = {
    "the symbols of elements": Delivery(
        table("site_id|Cd_ppm|Zn Concentration|Zn Error1s", CADMIUM, ZINC, 4), METALS
    ),
    "a row for each result, under unknown headers": Delivery(
        table("Prov|Analys|Resultat|Status", "zinc", ZINC, "Authorised")
    ),
    "a row for each result, under symbols": Delivery(table("site_id|analyte|result", "Zn", ZINC)),
    "a blank's row that has the mapped name": Delivery(
        [*table("Prov|Analys|Resultat", "ZN", ZINC), ["Blank", "ZN", 0]],
        settings={"analytes": {"zinc": "ZN"}},
    ),
    "leachates in a turned certificate": Delivery(
        [
            ["Probe", "", "", *SITES],
            ["Parameter", "Einheit", "Methode"],
            ["zinc", "mg/kg TS", "DIN 1", *ZINC],
            ["cadmium", "mg/kg TS", "DIN 1", *CADMIUM],
            ["zinc", "mg/l", "DIN 2", *[0.03] * 12],
            ["cadmium", "mg/l", "DIN 2", *[0.01] * 12],
        ],
        METALS,
    ),
    "wet weight in French": Delivery(table("site_id|zinc (mg/kg MB)|Moisture (%)", WET, 20)),
    "two words for no result": Delivery(
        zinc(["I.S.", "L.N.R.", "x", *ZINC[3:]]),
        {"zinc": [np.nan] * 3 + ZINC[3:]},
        settings={"missing": "x"},
    ),
    "two rows for comparison": Delivery(
        [zinc()[0], ["Screening level", 200], ["Guideline", 300], ["Z9", 1], *zinc()[1:]],
        settings={"qc": "Z9"},
    ),
    "a symbol over two methods": Delivery(ORE_CERTIFICATE),
    "wet weight after a unit without brackets": Delivery(
        table("site_id|zinc mg/kg wet|Moisture (%)", WET, 20)
    ),
    "leachates among the results": Delivery(
        table("site_id|analyte|result|unit", "zinc", ZINC, "mg/kg")
        + table("", "zinc", 4, "ug/l")[1:4]
    ),
    "a rejected result and its re-run": Delivery(
        [
            *zinc(at_s005(930, ZINC), Comment=at_s005("failed digest, do not use")),
            ["S005", 310, "re-run, first result rejected"],
        ]
    ),
    "a re-run by its remark": Delivery(
        [*zinc(at_s005(930, ZINC), Notes=at_s005("see re-run")), ["S005", 310, "re-analysed"]]
    ),
    "a re-run by its id": Delivery([*zinc(at_s005(930, ZINC)), ["S005 RE", 310]]),
    "a partial reissue": Delivery(
        {"lab.csv": zinc(at_s005(930, ZINC)), "a_rev2.csv": [zinc()[0], ["S005", 310]]},
        warns="S005 from 930 to 310",
    ),
    "an amended sheet": Delivery(
        {
            "lab.xlsx": workbook(
                {"B": [["Amended results"], [], *zinc()[:7]], "A": zinc(at_s005(930, ZINC))}
            )
        }
    ),
    "a rejection in a comment": Delivery(
        changed(zinc(), setter("B6", comment=Comment("Ann:\nrejected", "Ann"))),
        {"zinc": WITHOUT_S005},
    ),
    "a rejection in a footnote": Delivery(
        [*zinc(), ["Note: the result for S005 has been withdrawn."]], {"zinc": WITHOUT_S005}
    ),
    "a rejection of one analyte": Delivery(
        table("site_id|zinc|cadmium|Remarks", ZINC, CADMIUM, at_s005("zinc invalid")),
        {"zinc": WITHOUT_S005, "cadmium": CADMIUM},
    ),
    "wet weight in the title": Delivery(
        [["Results are on an as-received basis."], [], *zinc(WET, **{"moisture (%)": 20})]
    ),
    "wet weight on the cover": Delivery(
        {
            "lab.xlsx": workbook(
                {"Notes": [["Not corrected for moisture"]], "A": zinc(WET, **{"Dry matter %": 80})}
            )
        }
    ),
    "wet weight in the unit of a long table": Delivery(
        table("site_id|analyte|result|unit", "zinc", WET, "mg/kg ww")
        + table("", "Moisture", 20, "%")[1:]
    ),
    "wet weight in a German unit": Delivery(
        table("site_id|zinc (mg/kg OS)|Trockensubstanz (%)", WET, 80)
    ),
    "a share over 100%": Delivery(table("site_id|soc", times(1e4, SOC)), {"soc": SOC}),
    "a unit for one of two files": Delivery(
        {
            "a.csv": table("site_id|soc", SOC)[:7],
            "b.csv": [
                ["All results in g/kg"],
                *table("site_id|soc", times(10, SOC[6:]), ids=SITES[6:]),
            ],
        },
        {"soc": SOC},
    ),
    "a density in kg/m3": Delivery(table("site_id|soc (%)|bd", SOC, 1300), **STOCKS),
    "metres": Delivery(layers("top|bottom", [0, 0.1], [0.1, 0.3]), **STOCKS),
    "a depth that became a date": Delivery(layers("depth", ["0-10"], ["2027-10-30"]), **LAYERED),
    "two depths that became dates": Delivery(
        layers("depth", ["0-5"], ["10-May"], ["Oct-30"]), **LAYERED
    ),
    "a letter for a digit": Delivery(table("site_id|zinc", ZINC, ids=at_s005("SO05", SITES))),
    "a row of guidelines": Delivery([zinc()[0], ["Guideline value", 200], *zinc()[1:]]),
    "ids of two forms": Delivery(
        table("site_id|zinc", ZINC, ids=[f"{'AB'[k % 2]}-{site}" for k, site in enumerate(SITES)])
    ),
    "a sample that was too small": Delivery(zinc(at_s005("I.S.", ZINC)), {"zinc": WITHOUT_S005}),
    "a code for no value": Delivery(zinc(at_s005(-9999, ZINC)), {"zinc": WITHOUT_S005}),
    "a sample type of the lab's own": Delivery(zinc(sample_type="Peat")),
    "spikes in an unknown column": Delivery([*zinc(Art="Soil"), ["S005", 900, "Spike"]]),
}

ASKED_ABOUT = {
    "cores that end early": Delivery(
        [["Sampling depth: 0-10 cm"], [], *CORES],
        {"stock": times(1 / 3, STOCK)},
        AS_STOCK,
        asks="ends at 10 cm in every core",
        answer=for_round(short_cores="bedrock"),
    ),
    "two depths in a title": Delivery(
        [["Cores of 0-10 and 10-30 cm"], [], *CORES],
        **STOCKS,
        asks="several layers",
        answer=for_file(depth=[0, 30]),
    ),
    "depths that may be inches": Delivery(
        layers("top|bottom", [0, 6], [6, 12]),
        **STOCKS,
        asks="end at 6, 12, with no unit",
        answer={"field": {"depth_unit": "in"}},
    ),
    "depths in remarks": Delivery(
        layers("Notes", ["topsoil 0-10 cm"], ["10-30 cm, stony"]),
        **STOCKS,
        asks="speaks of a depth",
        answer={"field": {"columns": {"depth": "Notes"}}},
    ),
    "a hidden row": Delivery(
        changed(zinc(), hide_row),
        asks="row 6: hides 1 result of zinc",
        answer={"field": {"qualifiers": {"hidden": "detected"}}},
    ),
    "a hidden sheet": Delivery(
        {"lab.xlsx": workbook({"A": zinc(), "Sheet2": zinc(WET)}, hide_old_sheet)},
        asks="hides 12 results",
        answer={"field": {"qualifiers": {"hidden": "rejected"}}},
    ),
    "a withdrawn sheet": Delivery(
        {"lab.xlsx": workbook({"A": zinc(), "Superseded": zinc(WET)})},
        asks='says "Superseded" of zinc. It marks 12 results',
        answer={"field": {"qualifiers": {"Superseded": "rejected"}}},
    ),
    "a formula that was never calculated": Delivery(
        {
            "lab.xlsx": with_xml(
                workbook({"A": zinc(at_s005("=300+10", ZINC))}), rb"<v ?/>|<v></v>", b"<v>0</v>"
            )
        },
        {"zinc": WITHOUT_S005},
        asks="formula with no result",
        answer={"field": {"missing": ["#UNCALCULATED"]}},
    ),
    "a stock of zero": Delivery(
        table("site_id|stock", 0),
        {"stock": [0] * 12},
        asks="zero at every site",
        answer=for_round(confirmed={"stock": "lab.csv"}),
    ),
    "one share over 100%": Delivery(
        table("site_id|soc (%)", at_s005(350, SOC)),
        {"soc": SOC},
        asks="row 6: soc cannot be 350 %",
        answer=for_file(replace={"350": "3.5"}),
    ),
    "a batch in another unit": Delivery(
        {
            "a.csv": table("site_id|zinc (mg/kg)", ZINC[6:], ids=SITES[6:]),
            "b.csv": table("site_id|zinc", times(1000, ZINC))[:7],
        },
        asks=r"^b.csv: zinc has a median of .* in 6 results, against 115.3 in a.csv.*in ug/kg",
        answer=for_file("b.csv", units_of={"zinc": "ug/kg"}),
    ),
    "a unit per volume": Delivery(
        table("site_id|analyte|result|Unit", "zinc", ZINC, at_s005("mg/L", "mg/kg")),
        {"zinc": WITHOUT_S005},
        asks="measure different things",
        answer=for_file(keep="Unit != 'mg/L'"),
    ),
    "a unit per volume in the title": Delivery(
        [["Results in mg/L of extract"], [], *table("site_id|zinc", ZINC)],
        asks="speaks of mg/L",
        answer=for_file(units_of={"zinc": "mg/kg"}),
    ),
    "a title's unit that cannot be that of all": Delivery(
        [["Results in mg/kg"], [], *table("site_id|zinc|soc", ZINC, SOC)],
        {"zinc": ZINC, "soc": SOC},
        asks="no unit for soc",
        answer=for_file(units_of={"soc": "%"}),
    ),
    "a unit in a remark": Delivery(
        zinc(at_s005(0.031, ZINC), Comment=at_s005("reported in %")),
        asks='says "reported in %"',
        answer=for_file(replace={"0.031": "310"}, qualifiers={"reported in %": "detected"}),
    ),
    "wet weight in a column": Delivery(
        zinc(Basis="Wet"), asks='"Basis" says that zinc is by wet', answer=for_file(basis="dry")
    ),
    "stones by mass for stones by volume": Delivery(
        table("site_id|soc (%)|bd|stones (% w/w)", SOC, 2.6, 50),
        {"stock": STOCK},
        {
            "stock": {
                "depth": [0, 30],
                "stock": _STOCK | {"stones": "stones", "stones_by": "volume"},
            }
        },
        asks="stones is by mass",
        answer=for_file(units_of={"stones": "% v/v"}),
    ),
    "two files that differ": Delivery(
        {"a.csv": zinc(at_s005(930, ZINC)), "b.csv": [zinc()[0], ["S005", 310]]},
        asks="differ in 1 result",
        answer=for_round(corrects={"b.csv": "a.csv"}),
    ),
    "two columns that differ": Delivery(
        table("site_id|zinc|zinc", ZINC, WET),
        asks="column 2 .* and column 3 .* both give zinc",
        answer={"field": {"irrelevant": "column 3"}},
    ),
    "two methods": Delivery(
        zinc(WET, Method="XRF") + zinc(Method="ICP")[1:],
        asks="not measured in one way",
        answer=for_file(keep="Method != 'XRF'"),
    ),
    "flags beside two analytes": Delivery(
        table("site_id|zinc|Lead|flag", ZINC, ZINC, at_s005("<")),
        asks="beside several columns",
        answer={"field": {"irrelevant": "flag"}},
    ),
    "an id that may be a site": Delivery(
        table("site_id|zinc", ZINC, ids=at_s005("Site five", SITES)),
        asks="which sample Site five is",
        answer={"field": {"replace": {"Site five": "S005"}}},
    ),
    "ids that would merge": Delivery(
        zinc() + table("", WET, ids=[f"OLD-{site}" for site in SITES])[1:],
        asks="have other rows too",
        answer={"field": {"qc": "OLD-*"}},
    ),
    "a replicate with no id": Delivery(
        [*zinc(), ["", ZINC[-1]]], asks="has no site_id", answer=for_file(fill_down=True)
    ),
    "a word that may be a result": Delivery(
        zinc(at_s005("trace", ZINC)),
        asks="what it stands for",
        answer={"field": {"replace": {"trace": "310"}}},
    ),
    "rows of an earlier year": Delivery(
        zinc(sampled_on="2027-04-12") + zinc(WET, sampled_on="2022-04-20")[1:],
        asks="sampled on 2022-04-20",
        answer=for_file(keep="sampled_on != '2022-04-20'"),
    ),
    "a row for each result, with two columns of numbers": Delivery(
        table("site_id|Element|Soln Conc|Corr Con", "zinc", WET, ZINC),
        asks="as value the one with the results: Soln Conc, Corr Con",
        answer={"field": {"columns": {"analyte": "Element", "value": "Corr Con"}}},
    ),
    "a limit under an unknown header": Delivery(
        table("site_id|analyte|result|LABDL|REPDL", "zinc", at_s005("ND", ZINC), 10, 50),
        {"zinc": at_s005(25, ZINC)},
        asks='"LABDL", "REPDL" may hold it',
        answer={"field": {"columns": {"detection_limit": "REPDL"}}},
    ),
    "an unknown word after a unit": Delivery(
        table("site_id|zinc (mg/kg ka)", ZINC),
        asks="If its last word says how the soil was weighed",
        answer={"field": {"units": {"mg/kg ka": "mg/kg dry"}}},
    ),
    "depths in words": Delivery(
        table("site_id|Lager|soc (%)", "matjord", SOC),
        {"soc": SOC},
        BY_DEPTH,
        settings={"columns": {"depth": "Lager"}},
        asks='"matjord" in column "Lager" is no range of depths',
        answer={"field": {"replace": {"matjord": "0-30"}}},
    ),
    "numbers without their letter": Delivery(
        table("Sample ID|zinc", ZINC, ids=list(range(1, 13))),
        asks="If you know that 1 is site S001",
        answer=for_file(ids="{number}"),
    ),
    "one number without its letter": Delivery(
        table("site_id|zinc", ZINC, ids=at_s005(5, SITES)),
        asks="If you know that 5 is site S005",
        answer=for_file(ids="{number}"),
    ),
    "words in brackets above a unit": Delivery(
        [["site_id", "zinc (aqua regia extractable)"], ["Units", "mg/kg"], *zinc()[1:]],
        asks="may be a special kind of zinc",
        answer={"field": {"analytes": {"zinc": "zinc (aqua regia extractable)"}}},
    ),
    "a symbol among other words": Delivery(
        table("site_id|DTPA Zn ppm|Total Zn ppm", WET, ZINC),
        asks='zinc may be "DTPA Zn ppm", "Total Zn ppm"',
        answer={"field": {"analytes": {"zinc": "Total Zn ppm"}}},
    ),
    "over range, and again under another name": Delivery(
        table("site_id|zinc (ppm)|Ore grade (%)", OVER_RANGE, ORE_GRADE),
        asks='If column "Ore grade .*" has its second measurement',
        answer={"field": {"analytes": {"zinc": ["zinc", "Ore grade (%)"]}}},
    ),
    "a condition on a column that is not there": Delivery(
        [*table("site_id|analyte|result|unit", "zinc", ZINC, "mg/kg"), ["S001", "zinc", 4, "ug/l"]],
        settings={"keep": "matrix == 'soil'"},
        asks="no file has the columns of .* one of site_id, analyte",
        answer={"field": {"keep": "unit != 'ug/l'"}},
    ),
    "another sample with no id": Delivery(
        [
            *table("site_id|lab_id|analyte|result", [f"L{k}" for k in range(12)], "zinc", ZINC),
            ["", "L99", "cadmium", 50],
        ],
        asks="has no site_id",
        answer=for_file(keep="site_id != ''"),
    ),
    "organic carbon as of peat": Delivery(
        table("site_id|soc", times(10, SOC)),
        {"soc": SOC},
        asks="would in % be that of peat",
        answer=for_file(units_of={"soc": "g/kg"}),
    ),
    "another client's result that equals one of ours": Delivery(
        {"a.csv": zinc(), "b.csv": [["Well", "zinc (mg/kg)", "cadmium"], ["W1", ZINC[0], 50]]},
        asks="b.csv: has no column site_id",
        answer={"field": {"files": {"b.csv": {"columns": {"site_id": "Well"}, "qc": "W1"}}}},
    ),
    "another client's file in a zip": Delivery(
        {"a.zip": zipped({"x/a.csv": as_csv(zinc()), "x/b.csv": "Sample,zinc\nW1,3\nW2,4"})},
        asks='list "a.zip/x/b.csv" in `field.ignore`',
        answer={"field": {"ignore": "b.csv"}},
    ),
}
ASKED_ABOUT |= {
    f"a hidden {part} {write.__name__}": Delivery(
        write(zinc(), part),
        asks=f"hides {count} of zinc",
        answer={"field": {"qualifiers": {"hidden": "detected"}}},
    )
    for write in (as_xls, as_ods)
    for part, count in {"row": "1 result", "column": "12 results", "sheet": "12 results"}.items()
}
