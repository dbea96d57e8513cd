"""One set of simulated results, saved as labs do: the same estimate, or a refusal."""

import csv
import json
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

from chain import build, ledger, problems, seal
from helpers import configure, deliver, estimates, zoned_study
from lab import follow_advice
from stratawise.errors import StratawiseError
from stratawise.files.cell_formats import says_more, shown
from stratawise.files.conversion import factor, units_in
from stratawise.files.reader import read_table
from zoned import said

SITES = [f"S{k:03d}" for k in range(1, 13)]
WEIGHTS = np.repeat([1, 2, 3], 4) / 24
TRUE = {
    "cadmium": np.array([0.8, 1.1, 0.5, 1.4, 2.6, 2.2, 0.5, 3.25, 0.9, 0.7, 1.6, 0.5]),
    "soc": np.array([2.1, 2.4, 1.8, 2.9, 3.5, 3.1, 2.25, 1.2, 0.9, 4.4, 1.6, 2.0]),
}
BELOW = {"cadmium": TRUE["cadmium"] == 0.5, "soc": np.zeros(12, bool)}
MEANS = {name: WEIGHTS @ np.where(BELOW[name], own / 2, own) for name, own in TRUE.items()}
UNITS = {
    "cadmium": {"mg/kg": 1, "µg/kg": 1000, "ppb": 1000, "mg kg-1 dw": 1},
    "soc": {"%": 1, "g/kg": 10},
}


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    targets = {"cadmium": {"unit": "mg/kg"}, "soc": {"unit": "%"}}
    seal(root := build(zoned_study(tmp_path_factory.mktemp("shapes"), targets=targets)), "r1")
    return root


@pytest.fixture
def study(sealed, tmp_path):
    return shutil.copytree(sealed, tmp_path / "study")


def save(path, sheets, merge=()):
    """A cell is a value, or a value with its number format."""
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            return csv.writer(file).writerows(next(iter(sheets.values())))
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, cell in enumerate(row, 1):
                value, code = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.cell(r, c, None if value == "" else value).number_format = code
        for cells in merge:
            sheet.merge_cells(cells)
    return book.save(path)


def random_delivery(rng, folder):
    def pick(*options):
        return options[rng.integers(len(options))]

    shape, ending = pick("wide", "long", "turned"), pick(".csv", ".xlsx")
    unit = {name: pick(*UNITS[name]) for name in TRUE}
    marking = pick("<{}", "< {}", "{} U", "ND ({})", "negative", "column", "zero", "format", "bare")
    place = (
        pick("header", "above", "below", "cell")
        if shape != "long"
        else pick("column", "cell", "header")
    )
    naming = pick("{}", "{}", "JOB7-{}", "{}_0-30", "key")
    ids = [f"L{77 + k}" if naming == "key" else naming.format(s) for k, s in enumerate(SITES)]
    if naming == "key":
        rows = [["Lab no", "Sample ID"], *zip(ids, SITES, strict=True)]
        save(folder / "key.csv", {"": rows})
    first = "Lab no" if naming == "key" else pick("site_id", "Sample ID", "Client ID")
    flagged = marking in ("column", "zero") and shape != "turned"

    def result(name, k):
        value = round(TRUE[name][k] * UNITS[name][unit[name]], 6)
        if not BELOW[name][k] or (marking == "column" and flagged):
            if unit[name] == "%" and ending == ".xlsx" and k % 2:
                return (value / 100, "0.0%")
            return f"{value} {unit[name]}" if place == "cell" else value
        if marking in ("zero", "bare"):
            return 0 if flagged else "ND"
        if place == "cell":
            return f"<{value} {unit[name]}"
        if marking == "format" and ending == ".xlsx":
            return pick((value, '"<"0.0'), (value, r"\<General"), (-value, '0.0;"<"0.0'))
        return (
            -value
            if marking == "negative"
            else (marking if "{" in marking else "<{}").format(value)
        )

    def title(name):
        return f"{name.title()} ({unit[name]})" if place == "header" else name.title()

    flag, note = pick("<", "U", "ND"), ["", "wet spot", "<5 cm litter", ""] * 3
    if shape == "long":
        head = [
            first,
            pick("Analyte", "chemical_name"),
            "Result",
            pick("Flag", "Prefix", "Mark"),
            "LOD (ug/kg)",
        ]
        head += [pick("Unit", "Result Units"), "Comment", "Analysed"]
        body = [
            [
                *(ids[k], title(name), result(name, k), flag * (flagged and bool(BELOW[name][k]))),
                *(500, unit[name] * (place == "column"), note[k], f"2027-03-{k + 10}"),
            ]
            for name in TRUE
            for k in range(12)
        ]
        body += [
            [ids[0], "Na", 40, "B", 1, "mg/L", "", ""],
            ["Blank 1", "Cadmium", 9, "", 500, "", "", ""],
        ]
        heads = [head]
    else:
        extra = ["Cadmium flag", "Cadmium LOD (mg/kg)"] if shape == "wide" else []
        heads = [[first, *map(title, TRUE), "Lead (mg/kg)", *extra]]
        if place in ("above", "below"):
            heads.insert(place == "below", [pick("", "Units"), *unit.values(), "mg/kg"])
        if shape == "turned":
            heads.append(["LOR (mg/kg)", 0.5, "", 2])
        body = [
            [
                ids[k],
                *(result(name, k) for name in TRUE),
                20 + k,
                *[flag * (flagged and bool(BELOW["cadmium"][k])), 0.5][: len(extra)],
            ]
            for k in range(12)
        ]
    body = [body[k] for k in rng.permutation(len(body))]
    parts = [body[:7], body[7:]] if pick(True, False) else [body]
    for k, part in enumerate(parts):
        rows = pd.DataFrame(
            [row + [""] * (len(part[0]) - len(row)) for row in heads + part], dtype=object
        )
        parts[k] = (
            pick([], [["Certificate 77"], []])
            + (rows.T if shape == "turned" else rows).to_numpy().tolist()
        )
    if ending == ".xlsx":
        return save(
            folder / "lab.xlsx",
            {"Cover": [["Lab report"]], **{f"Batch {k}": p for k, p in enumerate(parts)}},
        )
    return [save(folder / f"lab{k}.csv", {"": part}) for k, part in enumerate(parts)]


@pytest.mark.parametrize("seed", range(30))
def test_a_random_delivery_gives_the_same_estimates(study, seed):
    random_delivery(np.random.default_rng(seed), study / "data/rounds/r1/field")
    found, _ = follow_advice(study)
    assert {name: found(target=name)["estimate"] for name in MEANS} == pytest.approx(MEANS)


def long_file(**columns):
    return pd.DataFrame({"site_id": SITES, "analyte": "soc", "result": TRUE["soc"], **columns})


def but_one(usual, odd):
    return [usual] * 11 + [odd]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Zeichen", but_one("", "<")),
        ("rmk", but_one("=", "U")),
        ("Validated", but_one("yes", "no")),
        ("QA flag", but_one(0, 1)),
        ("Einheit", "g/kg"),
        ("Masseinheit", "Gramm/kg"),
        ("below_dl", but_one("FALSE", "TRUE")),
        ("is_nd", but_one(0, 1)),
        ("rel", but_one("EQ", "LT")),
        ("remark_code", but_one("", "<")),
        ("Befund", but_one("", "<LOD")),
        ("Art", but_one("Probe", "Spike")),
        ("Lab type", but_one("N", "MSD")),
        ("Method", but_one("LECO", "Walkley-Black")),
        ("Fraction", but_one("total", "<53 µm")),
        ("Matrix", but_one("soil", "litter")),
        ("Depth", but_one(0.1, 0.4)),
        ("Horizon", but_one("A", "B")),
        ("Multiplier", 10),
    ],
)
def test_a_column_that_could_bear_on_a_result_stops_the_run(study, header, cells):
    deliver(study, long_file(**{header: cells}))
    with pytest.raises(StratawiseError, match=f'column "{header}".*irrelevant'):
        estimates(study)
    assert estimates(configure(study, field={"irrelevant": header}))()["estimate"] == pytest.approx(
        MEANS["soc"]
    )


@pytest.mark.parametrize("wide", [True, False])
def test_notes_dates_and_other_analytes_never_stop_it(study, wide):
    harmless = {
        "Notes": but_one("<LOD?", "duplicate bag"),
        "Date sampled": [f"{k}/3/2027" for k in range(1, 13)],
        "Lab no": range(12),
        "Method": "LECO",
        "Depth": "0-30",
        "Sampler": but_one("AB", "U"),
        "Treatment": but_one("control", "lime"),
        "Soil type": but_one("MS", "SC"),
    }
    others = {
        "Hg": "ND",
        "Pb": but_one(4, "<2"),
        "Pb flag": but_one("", "<"),
        "Clay fraction (%)": range(12),
    }
    table = long_file(**harmless | (others if wide else {}))
    table = table.drop(columns="analyte").rename(columns={"result": "soc"}) if wide else table
    deliver(
        study, pd.concat([table, table[:1].assign(Notes="again", **{"Date sampled": "9/9/2027"})])
    )
    assert estimates(study)()["estimate"] == pytest.approx(MEANS["soc"])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("cm", 10, 30),
        ("Schicht", "oben", "unten"),
        ("Method", "A", "B"),
        ("Dilution", 1, 5),
        ("Lab no", "L1", "L2"),
    ],
)
@pytest.mark.parametrize("wide", [True, False])
def test_rows_that_differ_in_more_are_no_replicates(study, header, first, second, wide):
    table = pd.concat(
        [long_file(**{header: first}), long_file(**{header: second}).assign(result=9.0)]
    )
    deliver(
        study, table.drop(columns="analyte").rename(columns={"result": "soc"}) if wide else table
    )
    with pytest.raises(StratawiseError, match="no replicates"):
        estimates(study)
    keep = f"`{header}` == {first!r}"
    assert estimates(configure(study, field={"keep": keep}))()["estimate"] == pytest.approx(
        MEANS["soc"]
    )


@pytest.mark.parametrize(
    "remark",
    [
        "All results in g/kg",
        "Units:,g/kg",
        "Results as g C/kg dry soil",
        "Einheit g kg-1",
        "Carbon in grams per kilogram",
    ],
)
@pytest.mark.parametrize("where", ["{0}\n\n{1}", "{0}\n{1}", "{1}\nNote: {0}\n"])
def test_a_unit_in_a_remark_is_never_passed_over(study, remark, where):
    table = pd.DataFrame({"site_id": SITES, "pH": 6.5, "soc": 10 * TRUE["soc"]})
    deliver(study, where.format(remark, table.to_csv(index=False)))
    assert follow_advice(study)[0]()["estimate"] == pytest.approx(MEANS["soc"])
    assert ledger(study).entries()[-1].conversions[0].factor == 0.1
    stored = [ledger(study).path, *study.glob("data/rounds/r1/archive/*.json")]
    assert not [path for path in stored if str(study) in path.read_text()]
    assert "converted from" in said(study) and not problems(study)


@pytest.mark.parametrize("merge", [[], ["A1:A2", "B1:C1", "D1:E1"]])
def test_results_and_flags_under_each_analyte(study, merge):
    rows = [["Sample ID", "Cadmium", "", "SOC", ""], ["", "Result", "Flag", "Result", "Flag"]]
    rows += [
        [s, TRUE["cadmium"][k], "U" * int(BELOW["cadmium"][k]), TRUE["soc"][k], ""]
        for k, s in enumerate(SITES)
    ]
    save(study / "data/rounds/r1/field/lab.xlsx", {"Data": rows}, merge)
    found = estimates(study)
    assert {name: found(target=name)["estimate"] for name in MEANS} == pytest.approx(MEANS)


def test_a_flag_that_repeats_the_result_does_not_stop_it(study):
    results = np.where(BELOW["cadmium"], "<0.5", TRUE["cadmium"].astype(str))
    deliver(
        study,
        pd.DataFrame(
            {"site_id": SITES, "cadmium": results, "Notes": np.where(BELOW["cadmium"], "<LOD", "")}
        ),
    )
    assert estimates(study)()["estimate"] == pytest.approx(MEANS["cadmium"])


def test_the_water_quality_portal(study):
    table = pd.DataFrame(
        {
            "ActivityIdentifier": [f"org-{k}" for k in range(12)],
            "ActivityTypeCode": "Sample-Routine",
            "MonitoringLocationIdentifier": [f"ORG-{site}" for site in SITES],
            "ResultDetectionConditionText": np.where(BELOW["cadmium"], "Not Detected", ""),
            "CharacteristicName": "Cadmium",
            "ResultSampleFractionText": "Total",
            "ResultMeasureValue": np.where(BELOW["cadmium"], np.nan, TRUE["cadmium"]),
            "ResultMeasure/MeasureUnitCode": np.where(BELOW["cadmium"], "", "mg/kg"),
            "ResultStatusIdentifier": "Accepted",
            "DetectionQuantitationLimitTypeName": np.where(BELOW["cadmium"], "Reporting limit", ""),
            "DetectionQuantitationLimitMeasure/MeasureValue": 500,
            "DetectionQuantitationLimitMeasure/MeasureUnitCode": "ug/kg",
        }
    )
    odd = [
        {"ActivityTypeCode": "Quality Control Sample-Field Replicate"},
        {"ResultStatusIdentifier": "Rejected"},
    ]
    deliver(
        study, pd.concat([table, *(table[:1].assign(ResultMeasureValue=50, **own) for own in odd)])
    )
    assert estimates(configure(study, field={"ids": "ORG-{site}"}))()["estimate"] == pytest.approx(
        MEANS["cadmium"]
    )


@pytest.mark.parametrize("form", ["odk", "kobo", "geopoint", "survey123"])
def test_positions_from_forms(study, form):
    places = json.loads((study / "data/rounds/r1/plan/sites.geojson").read_text())["features"][:12]
    lon, lat = np.array([one["geometry"]["coordinates"] for one in places]).T
    lat[3] += 0.0003
    columns = {
        "odk": {"gps-Latitude": lat, "gps-Longitude": lon},
        "kobo": {"_here_latitude": lat, "_here_longitude": lon},
        "geopoint": {"where": [f"{b} {a} 31.2 4.5" for a, b in zip(lon, lat, strict=True)]},
        "survey123": {"x": lon, "y": lat},
    }
    deliver(study, pd.DataFrame({"site_id": SITES, **columns[form]}), "crew.csv")
    deliver(study, long_file())
    estimates(study)
    assert "Site S004 was sampled more than 10 m" in said(study)


def test_each_file_has_its_own_settings(study):
    deliver(study, pd.DataFrame({"Probe": SITES[:6], "Corg": TRUE["soc"][:6] * 10}), "a.csv")
    deliver(study, pd.DataFrame({"Bag": SITES[6:], "TOC": TRUE["soc"][6:]}), "b.csv")
    files = {"a.*": {"analytes": {"soc": "Corg"}, "units_of": {"soc": "g/kg"}}}
    with pytest.raises(StratawiseError, match=r'no file matches "c\.csv"'):
        estimates(configure(study, field={"files": files | {"c.csv": {"decimal": ","}}}))
    found = estimates(configure(study, field={"analytes": {"soc": "TOC"}, "files": files}))
    assert found()["estimate"] == pytest.approx(MEANS["soc"])


def test_leading_zeros_that_a_spreadsheet_dropped(tmp_path):
    ids = pd.DataFrame(
        {"site_id": [f"{k:03d}" for k in range(1, 7)], "stratum": [1, 1, 2, 2, 3, 3]}
    )
    ids.to_csv(tmp_path / "theirs.csv", index=False)
    seal(zoned_study(tmp_path), "r1", sample=tmp_path / "theirs.csv")
    deliver(tmp_path, pd.DataFrame({"site_id": range(1, 7), "carbon": [1, 3, 5, 7, 9, 11]}))
    assert estimates(tmp_path)()["estimate"] == pytest.approx((2 + 12 + 30) / 6)
    assert "leading zeros" in said(tmp_path)


@pytest.mark.parametrize(
    ("value", "code", "text"),
    [
        (0.0213, "0.0%", "2.13%"),
        (2.1, '0.0"%"', "2.1%"),
        (2.1, r"0.0\%", "2.1%"),
        (-0.02, "0%;-0%", "-2%"),
        (0.5, '"<"0.00', "<0.5"),
        (-0.5, r"0.0;\<0.0", "<0.5"),
        (0.2, '[<0.5]"<0.5";0.0', "<0.5"),
        (0.7, '[<0.5]"<0.5";0.0', "0.7"),
        (0, '0.0;-0.0;"ND"', "ND"),
        (0.5, '0.0" U"', "0.5 U"),
        (12, '0" µg/kg"', "12 µg/kg"),
        (7, "000", "007"),
        (-3.5, "#,##0.00_);[Red](#,##0.00)", "-3.5"),
        (3.5, '_-[$€-2] * #,##0.00_-;"-"', "3.5"),
        (1234.5, "0.00E+00", "1234.5"),
    ],
)
def test_what_a_number_format_shows(value, code, text):
    assert str(shown(value, code) if says_more(code) else value) == text


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_formats_and_errors_in_every_kind_of_workbook(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    if ending == "xlsx":
        save(
            path,
            {"A": [["id", "soc"], ["a", (0.021, "0%")], ["b", (0.5, '"<"0.0')], ["c", "#DIV/0!"]]},
        )
    elif ending == "xls":
        import xlwt

        sheet = (book := xlwt.Workbook()).add_sheet("A")
        for r, cells in enumerate([("id", "soc", ""), ("a", 0.021, "0%"), ("b", 0.5, '"<"0.0')]):
            sheet.write(r, 0, cells[0])
            sheet.write(r, 1, cells[1], xlwt.easyxf(num_format_str=cells[2] or "General"))
        sheet.write(3, 0, "c")
        sheet.row(3).set_cell_error(1, "#DIV/0!")
        book.save(path)
    else:
        from odf import opendocument, table, text

        book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="A")
        kinds = {"2%": ("percentage", 0.021), "<0,5": ("float", 0.5), "#DIV/0!": ("float", 0)}
        for cells in (("id", "soc"), *zip("abc", kinds, strict=True)):
            sheet.addElement(row := table.TableRow())
            for shows in cells:
                own = dict(zip(("valuetype", "value"), kinds.get(shows, ["string"]), strict=False))
                row.addElement(cell := table.TableCell(**own))
                cell.addElement(text.P(text=shows))
        book.spreadsheet.addElement(sheet)
        book.save(path)
    found = read_table(path, ["id", "soc"]).measurements(1)
    assert (list(found.values[:2]), list(found.non_detect)) == ([2.1, 0.5], [False, True, False])
    assert '"#DIV/0!" in column "soc" is not a number' in str(found.problems[0])


def test_a_stray_cell_far_from_the_table(tmp_path):
    book = openpyxl.Workbook()
    for row in (["id", "soc"], ["a", 2]):
        book.active.append(row)
    book.active["XFD1048576"] = "oops"
    book.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", ["id", "soc"])
    assert list(table.numbers(1)) == [2] and "XFD1048576" in table.notes[0]


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [
        ("µg/kg", "mg/kg", 1e-3),
        ("UG/G", "mg/kg", 1),
        ("g kg⁻¹", "%", 0.1),
        ("mg/100g", "mg/kg", 10),
        ("% w/w", "g C/kg", 10),
        ("mg/kg dry weight", "ppm", 1),
        ("kg/m²", "t/ha", 10),
        ("Mg C ha-1", "kg/m2", 0.1),
        ("Mg/m3", "g/cm3", 1),
        ("kg m-3", "g/cm³", 1e-3),
        ("lb/ac", "kg/ha", 1.120851),
        ("mmol/kg", "cmol/kg", 0.1),
        ("mg/L", "mg/kg", None),
        ("% v/v", "%", None),
        ("g/dm3", "g/kg", None),
        ("mg/kg wet", "mg/kg", None),
        ("t CO2e/ha", "t/ha", None),
        ("mg P2O5/kg", "mg P/kg", None),
        ("MG/HA", "t/ha", None),
        ("t/ha/yr", "t/ha", None),
    ],
)
def test_conversions(given, wanted, expected):
    assert factor(given, wanted) == (expected and pytest.approx(expected, 1e-6))


def test_units_in_a_name():
    names = ["Cd_ug_kg", "Cd ugkg", "cd_ppb", "Cd µg/kg", "Cd_ug_per_kg"]
    assert [factor(units_in(name)[0], "mg/kg") for name in names] == [1e-3] * 5
    assert not units_in("Total length, 95% recovery, at L3 by T G")
