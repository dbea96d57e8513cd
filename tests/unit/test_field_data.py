from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest

from chain import build, seal, verify
from helpers import configure, deliver, estimates, zoned_study
from stratawise.errors import StratawiseError
from stratawise.files.results import read_csv
from zoned import CSV, LAB, MEAN, SE, said, summary


def test_a_lab_file_gives_the_mean_and_a_total_over_the_area(root):
    deliver(root, LAB)
    found = estimates(root)
    assert list(found()[["estimate", "se", "df", "n", "provisional"]]) == pytest.approx(
        [MEAN, SE, 9, 12, False]
    )
    assert list(found("total")[["estimate", "unit"]]) == [pytest.approx(6 * MEAN), "t"]
    assert found(domain="stratum:2")["estimate"] == 6.5
    traced = read_csv(root / "results/rounds/r1/values.csv").iloc[4]
    assert list(traced[["site_id", "file", "row"]]) == ["S005", "lab.csv", 6]


def test_long_files_with_mapped_names_quality_control_and_replicates(root):
    rows = [
        f"{site.lower()};SOC;{value:.1f};T/HA;".replace(".", ",")
        for site, value in LAB.to_numpy()[1:]
    ]
    rows += [
        "S001;SOC;0,5;t/ha;",
        "S001;SOC;1,5;t/ha;",
        "S001;pH;7;;",
        "Blank 1;SOC;<0,1;;",
        "S002;SOC;99;t/ha;spike",
    ]
    deliver(root, "Probe;Parameter;Wert;Unit;QC\n" + "\n".join(rows))
    configure(
        root,
        field={"columns": {"site_id": "Probe", "value": "Wert"}, "analytes": {"carbon": "SOC"}},
    )
    assert list(estimates(root)()[["estimate", "se", "n"]]) == pytest.approx([MEAN, SE, 12])
    assert (summary(root)["replicates"], len(summary(root)["quality_control"])) == (1, 2)
    assert "being no target: pH" in said(root)


def test_non_detects_are_bracketed(root):
    deliver(root, CSV.replace("S001,1.0", "S001,<2").replace("S002,2.0", "S002,ND"))
    found = estimates(root)
    expected = [MEAN + (total - 3) / 24 for total in (2, 0, 4)]
    assert [
        found(f"mean{end}")["estimate"] for end in ("", "_non_detects_zero", "_non_detects_limit")
    ] == pytest.approx(expected)
    assert "state no limit" in said(root)


def test_every_problem_is_listed_at_once_and_nothing_is_recorded(root):
    deliver(root, CSV.replace("S007", "S0O7").replace("S003,3.0", "S003,three"))
    deliver(root, "site_id,carbon\nS001,1.5\n", "other.csv")
    deliver(root, "site_id,carbon (g/kg)\nS004,4\n", "units.csv")
    deliver(root, "site_id,status\nS002,unreachable\nS005,wet\n", "crew.csv")
    with pytest.raises(StratawiseError) as error:
        estimates(root)
    for part in (
        'field/lab.csv, row 8: site "S0O7" is not in the plan. Did you mean "S007"?',
        'lab.csv, row 4: "three"',
        'other.csv, row 2: carbon at site "S001" is 1.5, which conflicts with 1.0',
        "is in g/kg, but must be in t/ha",
        'site "S002" has a result, but is unreachable',
        'crew.csv, row 3: status "wet"',
    ):
        assert part in str(error.value)
    assert len((root / "data/rounds/ledger.jsonl").read_text().splitlines()) == 1


def test_a_repeated_file_counts_once_and_a_reissue_supersedes(root):
    deliver(root, LAB)
    deliver(root, LAB, "copy.csv")
    assert (estimates(root)()["se"], summary(root)["replicates"]) == (pytest.approx(SE), 0)
    deliver(root, LAB.assign(carbon=LAB["carbon"] + 1), "lab v2.csv")
    configure(root, rounds={"r1": {"supersedes": {"lab v2.csv": ["lab.csv", "copy.csv"]}}})
    assert estimates(root)()["estimate"] == pytest.approx(MEAN + 1)
    assert len(verify(root).confirmed) == 4


def test_partial_results_are_provisional_until_declared_complete(root):
    deliver(root, CSV.replace("S012,12.0\n", "").replace("S011,11.0", "S011,"))
    assert list(estimates(root)()[["estimate", "n", "provisional"]]) == pytest.approx(
        [MEAN - 0.5, 10, True]
    )
    configure(root, rounds={"r1": {"complete": True}})
    assert not estimates(root)()["provisional"]
    deliver(root, LAB[:9])
    with pytest.raises(StratawiseError, match=r"stratum 3 has one result.*rounds\.r1\.single_site"):
        estimates(root)
    configure(root, rounds={"r1": {"single_site": "collapse"}})
    assert np.isnan(estimates(root)(domain="stratum:3")["se"])


def test_statuses_alone_give_no_estimate_yet(root):
    deliver(root, LAB[["site_id"]].assign(status="sampled"))
    estimates(root)
    assert summary(root)["provisional"]
    assert "no results for carbon" in said(root)


def test_reserves_and_positions_are_checked(root):
    sites = read_csv(root / "data/rounds/r1/plan/sample.csv").set_index("site_id")
    deliver(root, CSV.replace("S001,1.0", "X002,1.0"))
    x, y = sites.loc["S012", ["x", "y"]]
    deliver(
        root,
        f"site_id,status,actual_x,actual_y\nS001,unreachable,,\nS002,sampled,{x},{y}\n",
        "crew.csv",
    )
    assert list(estimates(root)()[["estimate", "provisional"]]) == [pytest.approx(MEAN), False]
    for text in (
        "X001 of stratum 1 was skipped",
        "S002 was sampled more than 10 m",
        "S002 was sampled outside its stratum",
    ):
        assert text in said(root)


@pytest.mark.parametrize("name", ["results_sheet.csv", "results_sheet.xlsx", "sites.gpkg"])
def test_the_field_pack_goes_straight_back_in(root, name):
    source, filled = (root / "data/rounds/r1" / folder / name for folder in ("plan", "field"))
    values = LAB.set_index("site_id")["carbon"]
    if name.endswith("csv"):
        sheet = pd.read_csv(source)
        sheet.assign(**{"carbon (t/ha)": sheet["site_id"].map(values)}).to_csv(filled, index=False)
    elif name.endswith("xlsx"):
        book = openpyxl.load_workbook(source)
        column = [cell.value for cell in book.active[1]].index("carbon (t/ha)")
        for row in list(book.active.rows)[1:13]:
            row[column].value = values[row[0].value]
        book.save(filled)
    else:
        layer = gpd.read_file(source)[::-1]
        layer.assign(carbon=layer["site_id"].map(values.astype(str))).to_file(filled)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    assert not said(root)


def test_waypoints_are_in_degrees_and_users_text_stays_text(tmp_path):
    name = '=cmd|"<b>&'
    zoned_study(
        tmp_path,
        study={"name": name},
        strata={"method": "given", "by": "zone", "merge": {name: [1]}},
    )
    seal(build(tmp_path), "r1")
    plan = tmp_path / "data/rounds/r1/plan"
    expected = gpd.read_file(plan / "sites.gpkg").to_crs(4326).get_coordinates()
    for ending, options in (("gpx", {"layer": "waypoints"}), ("kml", {}), ("geojson", {})):
        found = gpd.read_file(plan / f"sites.{ending}", **options).get_coordinates()
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)
    assert ElementTree.parse(plan / "sites.gpx").getroot()[0][0].text == f"{name}, round r1"
    assert "<b>&" not in (plan / "site_list.html").read_text()
    cell = openpyxl.load_workbook(plan / "results_sheet.xlsx").active["B2"]
    assert (cell.value, cell.data_type) == (name, "s")
    assert pd.read_csv(plan / "results_sheet.csv")["stratum"][0] == f"'{name}"
    assert not verify(tmp_path).problems


def test_only_an_amendment_rereads_estimated_files(root):
    deliver(root, LAB.assign(other=LAB["carbon"] * 2))
    estimates(root)
    configure(
        root,
        field={"analytes": {"carbon": "other"}},
        estimation={"degrees_of_freedom": "satterthwaite"},
    )
    configure(root, reporting={"confidence": 0.9, "thresholds": {"carbon": 8}})
    found = estimates(root)
    assert list(found()[["estimate", "df", "upper"]]) == pytest.approx(
        [MEAN, 9, MEAN + 1.833113 * SE]
    )
    assert found("share_above_8")["estimate"] == pytest.approx(0.5)
    assert "rounds.r1.amendment" in said(root)
    configure(root, rounds={"r1": {"amendment": "The lab swapped two columns."}})
    assert estimates(root)()["estimate"] == pytest.approx(2 * MEAN)
    assert not verify(root).problems


def test_qualifiers_are_never_passed_over(root):
    deliver(root, LAB.assign(qualifier=["<LOD", "U", "J", *[""] * 9]))
    assert estimates(root)()["estimate"] == pytest.approx(MEAN - 1.5 / 24)
    deliver(root, "site_id,analyte,value,qualifier\nS001,carbon,1,R\nS002,,2,\n")
    with pytest.raises(
        StratawiseError,
        match=r'row 3: has a result, but names no analyte.*\n.*row 2: the qualifier "R"',
    ):
        estimates(root)


def test_likely_slips_are_pointed_out(root):
    deliver(root, CSV.replace("S002,2.0", "S002,2000"))
    estimates(root)
    assert "row 3: carbon at site S002 is 2000, over 8 times" in said(root)
    deliver(root, LAB.assign(Einheit="g/kg"))
    with pytest.raises(StratawiseError, match='column "Einheit" seems to hold units'):
        estimates(root)
