"""Sampling dates, blanks and duplicates, and what the files say of the lab."""

import datetime

import pandas as pd
import pytest

from chain import ledger, problems
from forger import forge
from helpers import configure, deliver, estimates
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.files.calendar_dates import UnclearDateError, decimal_year, read_dates
from stratawise.files.results import read_csv
from zoned import CSV, LAB, MEAN, said

THIRD_OF_APRIL = datetime.date(2027, 4, 3)


def facts(root):
    return RecordedEstimate.of(ledger(root), ledger(root).last_estimate("r1")).observations.facts


@pytest.mark.parametrize(
    "cells",
    [
        ["2027-04-03"],
        ["2027-04-03 00:00:00"],
        ["2027-04-03T14:05:00+02:00"],
        ["2027/4/3"],
        ["20270403"],
        ["46480"],
        ["3.4.2027"],
        ["03.04.27"],
        ["3 April 2027"],
        ["03-Apr-27"],
        ["03APR2027"],
        ["Saturday, April 3rd, 2027 2:05 PM"],
        ["3 avril 2027"],
        ["3 de abril de 2027"],
        ["2027年4月3日"],
        ["03/04/2027", "25/04/2027"],
        ["4/3/2027 9:30", "4/25/2027 10:00"],
        ["03/04/27", "13/04/27"],
        ["03-04-2027", "2027-04-05", "30-04-2027"],
    ],
)
def test_dates_are_read_in_any_spelling(cells):
    assert read_dates(cells)[cells[0]] == THIRD_OF_APRIL


def test_a_header_may_give_the_order():
    assert read_dates(["04/03/2027"], "Sampled (MM/DD/YYYY)") == {"04/03/2027": THIRD_OF_APRIL}


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["03/04/2027", "05/04/2027"], "may be 4 March 2027 or 3 April 2027"),
        (["27-04-13"], "may be 27 April 2013 or 13 April 2027"),
        (["25/04/2027", "04/26/2027"], "another order"),
        (["April 2027"], "no whole date"),
        (["2027"], "no whole date"),
        (["31.02.2027"], "no whole date"),
        (["3.4.207"], "no whole date"),
    ],
)
def test_no_date_is_guessed(cells, reason):
    with pytest.raises(UnclearDateError, match=reason):
        read_dates(cells)


def test_the_same_day_lies_whole_years_apart():
    assert decimal_year(THIRD_OF_APRIL.replace(2032)) - decimal_year(THIRD_OF_APRIL) == 5


def test_dates_are_recorded_and_verified(root):
    deliver(root, LAB.assign(**{"Date sampled": "03/04/2027", "Date": "2027-06-01"}))
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    assert not facts(root).dates
    assert facts(root).unclear_date.place == "row 2"

    deliver(root, LAB[["site_id"]].assign(status="sampled", date="3 Apr 2027"), "crew.csv")
    estimates(configure(root, rounds={"r1": {"date": "2027-03-04"}}))
    assert read_csv(root / "results/rounds/r1/observations.csv")["sampled_on"][0] == "2027-04-03"
    assert "is 2027-03-04 and was used" in said(root)
    assert not problems(root)
    for key in ("measurements", "site_results"):
        forge(root, "r1", key, lambda content: content.replace(b"2027-04-03", b"2028-04-03"))
    assert "the date of site S001 is recorded as 2028-04-03" in problems(root)


def test_blanks_and_duplicates_are_assessed(root):
    rows = "S010-DUP,12\nDup of S002,3\nDUP1,5\nBlank 1,<0.1\nBlank 2,0.4\nBlank spike,9\nCRM,7\n"
    deliver(configure(root, field={"detection_limits": {"carbon": 0.1}}), CSV + rows)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    checks = {check.sample: check for check in facts(root).quality_checks}
    assert {sample: check.passed for sample, check in checks.items()} == {
        "S010-DUP": True,
        "Dup of S002": False,
        "DUP1": None,
        "Blank 1": True,
        "Blank 2": False,
    }
    assert checks["S010-DUP"].relative_difference == pytest.approx(2 / 11)
    assert "carbon in Dup of S002 (lab.csv, row 15) by 40%" in said(root)
    assert "carbon in Blank 2 (lab.csv, row 18) is 0.4, over 0.1" in said(root)


def test_a_long_file_gives_limits_parents_the_lab_and_its_method(root):
    samples = LAB.rename(columns={"carbon": "result"}).assign(sample_type="N", unit="t/ha")
    controls = pd.DataFrame(
        [
            ["QA7", 0.6, "FD", "kg/m2", "S005"],
            ["MB1", 0.3, "MB", "t/ha", ""],
            ["R1", 2, "Rinsate", "mg/L", ""],
        ],
        columns=["site_id", "result", "sample_type", "unit", "parent_sample_code"],
    )
    common = {"analyte": "carbon", "lod": 0.5, "method": "ISO 10694", "lab_name": "Soil Ltd"}
    deliver(root, pd.concat([samples, controls]).assign(**common))
    estimates(root)
    duplicate, blank = facts(root).quality_checks
    assert [duplicate.site, duplicate.value, duplicate.original] == ["S005", 6, 5]
    assert [blank.limit, blank.passed] == [0.5, True]
    assert facts(root).labs == ["Soil Ltd"]
    assert facts(root).lab_methods == {"carbon": ["ISO 10694"]}


def test_a_sheet_of_quality_control_is_assessed(root):
    controls = pd.DataFrame({"sample_id": ["Blank", "S004 dup"], "carbon": ["<0.2", 4.4]})
    with pd.ExcelWriter(root / "data/rounds/r1/field/lab.xlsx") as workbook:
        LAB.to_excel(workbook, sheet_name="Results", index=False)
        controls.to_excel(workbook, sheet_name="QC", index=False)
    assert estimates(root)()["estimate"] == pytest.approx(MEAN)
    assert [check.passed for check in facts(root).quality_checks] == [True, True]
