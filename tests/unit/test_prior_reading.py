"""A prior is read as a lab's file is."""

import numpy as np
import pytest

from deliveries.parts import zipped
from helpers import CORNER, configure, framed, write_raster
from lab import as_csv, first_lines, workbook
from stratawise.config.stages import FitSettings
from stratawise.errors import StratawiseError
from stratawise.models.prior import read_prior
from stratawise.workflow.study import Study

# Simulated: twelve points on a diagonal of the field, of which two are below the limit of 10.
X = [CORNER[0] + 5.0 + 15 * k for k in range(12)]
Y = [CORNER[1] - 5.0 - 15 * k for k in range(12)]
REPORTED = [10, 22, 35, 10, 48, 61, 27, 33, 54, 19, 42, 30]
FLAGS = ["<" * (value == 10) for value in REPORTED]
LEAD = [5 if value == 10 else value for value in REPORTED]
IDS = [f"P{k}" for k in range(12)]


def table(headers, *columns):
    cells = [own if isinstance(own, list) else [own] * 12 for own in columns]
    return [headers.split("|"), *map(list, zip(*cells, strict=True))]


PLAIN = table("x|y|pb", X, Y, LEAD)
MICROGRAMS = [1000 * value for value in LEAD]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("prior")
    write_raster(root / "data/dem.tif", np.arange(400.0).reshape(20, 20))
    return root, framed(root, {"covariates": {"dem": "data/dem.tif"}})[0]


def read(study, folder, files, prior=None, variables=(), **target):
    root, frame = study
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else as_csv(content))
    settings = {"path": [str(folder / name) for name in files]} | (prior or {})
    targets = {"pb": {"unit": "mg/kg", "precision": {"cv": 0.1}} | target}
    configure(root, prior=settings, targets=targets)
    return read_prior(Study.open(root).settings(FitSettings, "pb"), frame, [], list(variables))


SAME_POINTS = {
    "a flag column": {"a.csv": table("x|y|pb|pb_flag", X, Y, REPORTED, FLAGS)},
    "a column of detects": {
        "a.csv": table("x|y|pb|detect_flag", X, Y, REPORTED, ["YN"[bool(flag)] for flag in FLAGS])
    },
    "a bare ND and its limit": {
        "a.csv": table("x|y|pb|LOD", X, Y, ["ND" if value == 5 else value for value in LEAD], 10)
    },
    "a unit column": {
        "a.csv": table("x|y|pb|unit", X, Y, LEAD[:6] + MICROGRAMS[6:], ["ppm"] * 6 + ["ppb"] * 6)
    },
    "a row for each result": {
        "a.csv": table("x|y|analyte|result|unit", X, Y, "Pb", MICROGRAMS, "ug/kg")
        + table("", X, Y, "Cd", 1.5, "mg/kg")[1:]
    },
    "quality control": {
        "a.csv": [
            *table("sample|x|y|pb|sample_type", ["Control 1", *IDS[1:]], X, Y, LEAD, "soil"),
            ["P1", X[1], Y[1], 900, "spike"],
            ["P2-dup", X[2], Y[2], 900, ""],
            ["Blank", "", "", 900, ""],
        ]
    },
    "two files": {"a.csv": PLAIN[:7], "b.xlsx": workbook({"A": [PLAIN[0], *PLAIN[7:]]})},
    "a zip of results, samples and places": {
        "export.zip": zipped(
            {
                "chemistry.csv": as_csv(
                    table(
                        "SampleCode|ChemName|Prefix|Result", list(range(12)), "Pb", FLAGS, REPORTED
                    )
                ),
                "samples.csv": as_csv(table("SampleCode|LocCode", list(range(12)), IDS)),
                "places.csv": as_csv(table("LocCode|x|y", IDS[::-1], X[::-1], Y[::-1])),
            }
        )
    },
    "a footnote with the unit": {"a.csv": [*table("x|y|pb", X, Y, MICROGRAMS), ["* Pb in ppb"]]},
    "a remark in the header": {"a.csv": table("x|y|pb (total)", X, Y, LEAD)},
    "layers beside the target": {"a.csv": table("x|y|pb|pb_0_10|pb_10_30", X, Y, LEAD, 1, 2)},
    "layers that overlap": {"a.csv": table("x|y|pb|depth", X, Y, LEAD, ["0-15", "0-20"] * 6)},
}


@pytest.mark.parametrize("name", SAME_POINTS)
def test_every_shape_gives_the_same_points(study, tmp_path, name):
    prior = read(study, tmp_path, SAME_POINTS[name])
    assert list(prior.values) == pytest.approx(LEAD)
    assert list(prior.table["x"]) == X
    assert not prior.left_out
    assert sum(reading.results for reading in prior.readings) == 12


@pytest.mark.parametrize(
    "rows",
    [
        table("x|y|pb", X, Y, [-10 if value == 5 else value for value in LEAD]),
        table("Easting (m)|Northing (m)|pb", X, Y, LEAD),
        workbook(
            {
                "Locations": table("Location ID|Easting|Northing", IDS[::-1], X[::-1], Y[::-1]),
                "Chemistry": table("Location ID|pb", IDS, LEAD),
            }
        ),
        table("x|y|pb|Zeichen", X, Y, REPORTED, FLAGS),
        [["Results in µg/kg"], *table("x|y|pb", X, Y, MICROGRAMS)],
        [["Wet weight"], *table("x|y|pb|moisture", X, Y, [value / 2 for value in LEAD], 50)],
        [*table("x|y|pb|note", X, Y, LEAD, ""), [X[0], Y[0], 900, "do not use"]],
    ],
    ids=["negatives", "eastings", "two sheets", "flags", "title", "wet", "remark"],
)
def test_the_first_line_of_a_refusal_leads_to_the_same_points(study, tmp_path, rows):
    with pytest.raises(StratawiseError) as refusal:
        read(study, tmp_path, {"a.csv": rows})
    (line,) = first_lines(refusal.value)
    assert list(read(study, tmp_path, {"a.csv": rows}, line["prior"]).values) == pytest.approx(LEAD)


def test_a_sheet_of_results_is_found_by_the_ids_that_the_refusal_asks_for(study, tmp_path):
    sheets = {"Places": table("Hole|x|y", IDS, X, Y), "Results": table("Hole|pb", IDS, LEAD)}
    files = {"a.xlsx": workbook(sheets)}
    with pytest.raises(StratawiseError, match=r"common column of ids in `prior\.id`"):
        read(study, tmp_path, files)
    assert list(read(study, tmp_path, files, {"id": "Hole"}).values) == LEAD


def test_topsoil_and_subsoil_are_never_pooled(study, tmp_path):
    files = {"a.csv": table("x|y|pb|top|bottom", X, Y, LEAD, [0, 30] * 6, [10, 60] * 6)}
    with pytest.raises(StratawiseError, match=r"different layers \(0-10, 30-60 cm\)"):
        read(study, tmp_path, files)
    assert list(read(study, tmp_path, files, depth=[0, 10]).values) == LEAD[::2]


def test_a_position_on_a_cores_first_row_and_layers_in_sheets(study, tmp_path):
    rows = [["x", "y", "depth", "pb"]]
    for x, y, value in zip(X, Y, LEAD, strict=True):
        rows += [[x, y, "0-10", value + 2], ["", "", "10-30", value - 1]]
    assert list(read(study, tmp_path, {"a.csv": rows}, depth=[0, 30]).values) == pytest.approx(LEAD)
    sheets = {"a.xlsx": workbook({"0-10 cm": PLAIN, "10-30 cm": PLAIN})}
    assert list(read(study, tmp_path, sheets, depth=[0, 30]).values) == pytest.approx(LEAD)
    with pytest.raises(StratawiseError, match="which sheet to read: Old, New"):
        read(study, tmp_path, {"a.xlsx": workbook({"Old": PLAIN, "New": PLAIN})})


def test_analytes_are_never_averaged_with_each_other(study, tmp_path):
    with pytest.raises(StratawiseError, match=r'"analyte" names several analytes \(Pb, Cd\)'):
        read(study, tmp_path, SAME_POINTS["a row for each result"], column="result")


def test_a_file_in_another_unit_stops_the_run_until_it_is_settled(study, tmp_path):
    files = {"a.csv": PLAIN[:7], "b.csv": [PLAIN[0], *table("", X, Y, MICROGRAMS)[7:]]}
    with pytest.raises(StratawiseError, match=r"b.csv: pb has a median of 3.1.*in ug/kg"):
        read(study, tmp_path, files)
    in_micrograms = {"files": {"b.csv": {"units_of": {"pb": "ug/kg"}}}}
    assert list(read(study, tmp_path, files, in_micrograms).values) == pytest.approx(LEAD)
    assert read(study, tmp_path, files, {"confirmed": "pb"}).values.max() == 54_000


def test_points_at_zero_or_with_swapped_axes_are_named_and_left_out(study, tmp_path):
    prior = read(study, tmp_path, {"a.csv": [*PLAIN, [0, 0, 70], [Y[3], X[3], 80]]})
    assert list(prior.values) == LEAD
    assert [reading.results for reading in prior.readings] == [12]
    left_out = {point["place"][-6:]: point["reason"] for point in prior.left_out}
    assert left_out == {"row 14": "its coordinates are 0, 0", "row 15": "x and y are swapped"}
    with pytest.raises(StratawiseError, match="fit with x and y swapped"):
        read(study, tmp_path, {"a.csv": table("x|y|pb", Y, X, LEAD)})


def test_most_points_may_lie_beyond_the_field(study, tmp_path):
    beyond = [[x + shift, y, value] for shift in (900, 5000) for x, y, value in PLAIN[1:]]
    assert len(read(study, tmp_path, {"a.csv": PLAIN + beyond}).values) == 36
    with_raster = read(study, tmp_path, {"a.csv": PLAIN + beyond}, None, ["dem"], trend="dem")
    assert list(with_raster.values) == LEAD
    assert len(with_raster.left_out) == 24


def test_each_file_may_have_its_own_coordinates_and_covariates(study, tmp_path):
    files = {
        "a.csv": table("x|y|pb|dem", X, Y, LEAD, REPORTED)[:7],
        "b.csv": table("E|N|Lead|dem", X[::-1], Y[::-1], LEAD[::-1], REPORTED[::-1])[:7],
    }
    own = {"files": {"b.csv": {"x": "E", "y": "N", "analytes": {"pb": "Lead"}}}}
    prior = read(study, tmp_path, files, own | {"covariates_from": "columns"}, ["dem"], trend="dem")
    assert list(prior.values) == LEAD[:6] + LEAD[:5:-1]
    assert list(prior.table["dem"]) == REPORTED[:6] + REPORTED[:5:-1]
