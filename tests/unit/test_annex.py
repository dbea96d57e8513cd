"""The verifier's workbook, as LibreOffice recalculates it."""

import numpy as np
import openpyxl
import pytest

from chain import build, revisit, seal
from helpers import configure, deliver, estimates, zoned_study
from spreadsheet import agreed_figures, annex_of, recalculated
from zoned import LAB, MEAN, SE

FORMULA = "=1+1"


def study_of_all_kinds(root):
    """Two rounds with a sensor, classes and a ratio. In the second, one site is lost."""
    targets = {
        "carbon": {"sensor": {"analyte": "nir", "correlation": 0.8, "assay_cost": 1}},
        "soil": {"classes": {1: "sand", 2: "peat", 3: "clay"}, "map": "zone"},
        "per_nir": {"ratio": ["clay", "nir"]},
    }
    zoned_study(root, targets=targets, reporting={"exceedance": 0.667})
    is_marked = seal(build(root), "r1").plan.sites.set_index("site_id")["assay"]
    rng = np.random.default_rng(1)
    for name in ("r1", "r2"):
        if name == "r2":
            revisit(root, "r2", "r1")
        lab = LAB.assign(nir=rng.normal(LAB["carbon"]), clay=rng.uniform(5, 30, len(LAB)))
        lab["soil"] = rng.choice(["sand", "peat", "clay"], len(lab))
        lab["carbon"] = lab["carbon"].where(lab["site_id"].map(is_marked))
        deliver(root, lab if name == "r1" else lab[1:], round_name=name)
        estimates(root, name)
    return root


def test_libreoffice_recalculates_the_annex(tmp_path):
    root = zoned_study(
        tmp_path / "study",
        study={"name": FORMULA},
        strata={"method": "given", "by": "zone", "merge": {FORMULA: [1]}},
        estimation={"interval": "student"},
        reporting={"exceedance": 0.667},
    )
    seal(build(root), "r1")
    revisit(root, "lost", "r1")
    seal(root, "fresh", seed=8)
    configure(root, rounds={"fresh": {"change_since": "r1"}})
    later = LAB.assign(carbon=LAB["carbon"] ** 1.2, status="")
    later.loc[5, ["carbon", "status"]] = [None, "outside"]
    labs = {"r1": LAB, "lost": later[1:].drop(5), "fresh": later}
    books = {}
    for name, lab in labs.items():
        deliver(root, lab, round_name=name)
        estimates(root, name)
        books[name] = annex_of(root, name)
    assert books["r1"].read_bytes() == annex_of(root, "r1").read_bytes()

    # A verifier adds 24 to one of the four results of a stratum with a sixth of the area.
    edited = openpyxl.load_workbook(books["r1"])
    (row,) = (row for row in edited["Values"] if row[2].value == "S001")
    row[4].value += 24
    edited.save(tmp_path / "edited.xlsx")

    books["kinds"] = annex_of(study_of_all_kinds(tmp_path / "kinds"), "r2")
    sheets = recalculated(tmp_path / "office", **books, edited=tmp_path / "edited.xlsx")
    assert list(agreed_figures(sheets["r1"])) == pytest.approx([SE, MEAN])
    assert sheets["edited"]["Calculation"]["Calculated here"][0] == pytest.approx(MEAN + 1)
    for name in ("lost", "fresh"):
        figures = agreed_figures(sheets[name])
        assert {"Change", "Classical error of the change", "Deduction"} <= set(figures.index)
    assert sheets["r1"]["About"].iloc[0, 1] == FORMULA
    for title in ("Means", "Values", "Sites", "Strata"):
        assert FORMULA in set(sheets["r1"][title]["Stratum"])

    calculation = sheets["kinds"]["Calculation"]
    for target, figure in [("carbon", "Mean"), ("per_nir", "Mean"), ("soil:peat", "Share")]:
        figures = agreed_figures({"Calculation": calculation[calculation["Target"] == target]})
        assert {figure, "Change"} <= set(figures.index)
    assert "Area of the class" in agreed_figures(sheets["kinds"])
    assert {"sand", "peat", "clay"} <= set(sheets["kinds"]["Layers"]["Value"])
    assert sheets["kinds"]["Sites"]["soil on the map"][0] == "sand"
