"""The reference lab files: right, or refused with advice that makes them right."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from chain import build, problems, seal
from helpers import SHARED, configure, estimates
from lab import follow_advice
from stratawise.config.derivation import Measured
from stratawise.files.results import read_csv
from stratawise.measurements.layer_results import profiles_of
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.target_derivation import TargetDerivation

ZINC, CADMIUM, SOC = {"zinc": 137.6333}, {"cadmium": 1.095833}, {"soc": 2.126667}
CASES = {
    "above-range": {"zinc": 137.5333},
    "depth-layers": SOC | {"stock": 59.6},
    "two-labs-headers": ZINC | SOC,
    **dict.fromkeys(["pct-format", "pct-text"], SOC),
    **dict.fromkeys(["crosstab", "merged-two-headers", "unit-row-above"], ZINC | CADMIUM),
    **dict.fromkeys(["esdat-prefix-ignored", "esdat-two-files"], ZINC | CADMIUM),
    **dict.fromkeys(["crew-no-status", "latlon-ignored", "survey123-xy", "two-sheets"], ZINC),
    **dict.fromkeys(["depth-suffix", "id-prefix", "long-analyte-Na", "sample-type-soil"], ZINC),
    "site-col-is-farm": ZINC,
    **dict.fromkeys(
        ["equis-detect-flag", "equis-spike-unmapped", "flag-column", "lt-format"], CADMIUM
    ),
    **dict.fromkeys(["inline-qualifier", "lod-header-unit", "negative-non-detect"], CADMIUM),
    **dict.fromkeys(["unit-col-mixed", "unit-in-mapped-header", "zero-with-flag"], CADMIUM),
}


@pytest.fixture(scope="module")
def base(tmp_path_factory, shared):
    root = tmp_path_factory.mktemp("lab") / "base"
    shutil.copytree(shared / "cases/lab/base", root, copy_function=shutil.copyfile)
    for path in [root, *root.rglob("*")]:
        path.chmod(0o755)
    seal(build(root), "r1")
    return root


def with_case(base, tmp_path, name):
    root, case = shutil.copytree(base, tmp_path / "study"), SHARED / "cases/lab" / name
    for path in case.iterdir():
        if path.name != "EXPECT.md":
            shutil.copyfile(path, root / "data/rounds/r1/field" / path.name)
    lines = re.match(r"Config: `(.*)`", (case / "EXPECT.md").read_text())
    return configure(root, **yaml.safe_load(lines[1]) if lines else {})


@pytest.mark.parametrize("name", CASES)
def test_a_case_gives_its_value(base, tmp_path, name):
    root = with_case(base, tmp_path, name)
    found, refusals = follow_advice(root)
    asks = name in (
        "above-range",
        "depth-layers",
        "depth-suffix",
        "id-prefix",
        "negative-non-detect",
    )
    assert len(refusals) == asks, refusals
    assert {t: found(target=t)["estimate"] for t in CASES[name]} == pytest.approx(CASES[name], 1e-6)
    sites = read_csv(root / "results/rounds/r1/observations.csv")
    moved = name in ("crew-no-status", "latlon-ignored", "survey123-xy")
    assert list(sites["site_id"][sites["flag"].notna()]) == ["S001"] * moved
    assert not problems(root)


def test_a_mapping_that_matches_no_file_is_refused(base, tmp_path):
    with pytest.raises(ValueError, match=r'no file has a column "Prefx". Did you mean "Prefix"'):
        estimates(with_case(base, tmp_path, "mapping-typo"))


def test_a_stock_from_a_file_of_densities(base, tmp_path):
    stock = {"concentration": "soc", "density": "bulk_density", "density_of": "fine_earth"}
    derived = {"depth": [0, 30], "stock": stock | {"stones": "coarse", "stones_by": "volume"}}
    root = with_case(base, tmp_path, "bulk-density-file")
    found = estimates(configure(root, rounds={"r1": {"targets": {"stock": derived}}}))
    assert found(target="stock")["estimate"] == pytest.approx(78.793)


@pytest.mark.parametrize(
    ("column", "settings", "tolerance"),
    [
        ("to_30_cm", {}, 1e-6),
        ("mass_3000_linear", {"soil_mass": 3000}, 1e-6),
        ("mass_3000_hyman", {"soil_mass": 3000, "interpolation": "spline"}, 1e-6),
    ],
)
def test_real_cores_give_the_stocks_computed_in_r(shared, column, settings, tolerance):
    layers = pd.read_csv(shared / "data/cores/layers.csv")
    layers.columns = ["field", "core", "top", "bottom", "soc", "bd"]
    values = layers.melt(["field", "core", "top", "bottom"], var_name="target")
    values["site_id"] = values["field"] + values["core"]
    stock = {"concentration": "soc", "density": "bd", "density_of": "fine_earth", **settings}
    recipe = TargetDerivation(
        {"stock": Measured(unit="t/ha", depth=None if settings else [0, 30], stock=stock)}
    )
    cores, found = profiles_of(values, values["value"].to_numpy()), []
    reference = pd.read_csv(shared / "reference/core_stocks.csv")
    for name in reference["site"] + reference["location_id"]:
        try:
            found.append(Profile(recipe, cores[name]).value("stock"))
        except IncompleteError:
            found.append(np.nan)

    np.testing.assert_allclose(found, reference[column], rtol=0, atol=tolerance)
