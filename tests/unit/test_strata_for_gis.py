"""The strata as a raster and as polygons, in the results and in field packs. Simulated."""

import shutil
import sqlite3
from contextlib import closing
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import shapely

from chain import build, ledger, problems, run_script, seal, verify
from helpers import (
    CORNER,
    REPOSITORY,
    configure,
    deliver,
    estimates,
    write_raster,
    write_shapes,
    zoned_study,
)
from stratawise.audit.sealed_round import SealedRound
from stratawise.cli.main import main
from stratawise.files.results import read_csv
from stratawise.planning import strata_map

X, Y = CORNER
FIELD = shapely.Point(X + 300, Y - 200).buffer(190)
POND = shapely.Point(X + 280, Y - 230).buffer(33)
NORTH = shapely.Polygon([(X, Y), (X + 600, Y), (X + 600, Y - 333), (X, Y - 111)])


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    """A round field with a pond, two domains whose border cuts cells, and 16 patchy strata."""
    root = tmp_path_factory.mktemp("farm")
    write_raster(root / "v.tif", np.random.default_rng(3).random((40, 60)))
    write_shapes(root / "field.gpkg", [FIELD])
    write_shapes(root / "pond.gpkg", [POND])
    write_shapes(root / "parts.gpkg", [NORTH, FIELD.envelope - NORTH], part=["N & E", "S"])
    frame = {
        "boundary": "field.gpkg",
        "exclude": "pond.gpkg",
        "covariates": {"v": "v.tif"},
        "domain": {"path": "parts.gpkg", "column": "part"},
    }
    strata = {"method": "kmeans", "by": ["v"], "count": 8}
    configure(root, frame=frame, targets={"z": {}}, strata=strata, allocation={"n": 60})
    return build(root)


@pytest.mark.parametrize("block", [1024, 16])
def test_the_polygons_are_the_strata_exactly(farm, monkeypatch, block):
    monkeypatch.setattr(strata_map, "_BLOCK", block)
    run_script("write_strata", farm)
    design = farm / "results/design"
    layer = gpd.read_file(design / "strata.gpkg", layer="strata")
    table = read_csv(design / "strata.csv")
    named = layer[["stratum", "domain", "sites"]].to_numpy().tolist()
    assert named == table[["stratum", "domain", "n"]].to_numpy().tolist()
    assert layer["area_ha"].to_numpy() == pytest.approx(table["area_ha"], rel=1e-9)
    assert layer.area.to_numpy() / 1e4 == pytest.approx(table["area_ha"], rel=1e-6)
    assert layer.is_valid.all()
    assert layer.union_all().symmetric_difference(FIELD - POND).area < 0.01

    sites = gpd.read_file(design / "sample.gpkg")
    shapes = layer.set_index("stratum").geometry[sites["stratum"]]
    assert shapely.contains(shapes.to_numpy(), sites.geometry.to_numpy()).all()
    with rasterio.open(design / "strata.tif") as raster:
        numbers = raster.read(1)
        row, column = np.nonzero(numbers)
        cells = shapely.buffer(shapely.points(*raster.xy(row, column)), 5, cap_style="square")
    overlaps = shapely.area(shapely.intersection(cells[:, None], layer.geometry.to_numpy()))
    assert (overlaps.argmax(axis=1) + 1 == numbers[row, column]).all()
    assert overlaps.sum() == pytest.approx((FIELD - POND).area)


def test_both_styles_have_the_colours_of_the_report(farm):
    run_script("write_strata", farm)
    run_script("report_design", farm)
    design = farm / "results/design"
    entries = ElementTree.parse(design / "strata.qml").iter("paletteEntry")
    colours = [entry.get("color") for entry in entries]
    with closing(sqlite3.connect(design / "strata.gpkg")) as database:
        (style,) = database.execute("SELECT styleQML FROM layer_styles").fetchone()
    fills = ElementTree.fromstring(style).findall(".//Option[@name='color']")
    assert [fill.get("value") for fill in fills] == colours
    with rasterio.open(design / "strata.tif") as raster:
        table = raster.colormap(1)
    assert [f"#{bytes(table[number][:3]).hex().upper()}" for number in range(1, 17)] == colours
    page = (design / "report.html").read_text().replace(" ", "")
    assert ",".join(f'"{colour}"' for colour in colours) in page


@pytest.mark.parametrize("limit", ["_MOST_PIECES", "_MOST_CORNERS"])
def test_too_many_polygons_leave_the_raster_alone(farm, monkeypatch, capsys, limit):
    run_script("write_strata", farm)
    monkeypatch.setattr(strata_map, limit, 100)
    run_script("write_strata", farm)
    written = {path.suffix for path in farm.glob("results/design/strata.*")}
    assert written == {".csv", ".tif", ".qml", ".txt"}
    assert "strata.tif alone holds them" in capsys.readouterr().err


@pytest.fixture
def root(tmp_path):
    """A sealed study whose given strata come from a raster that names its classes."""
    with rasterio.open(zoned_study(tmp_path) / "data/zone.tif", "r+") as raster:
        raster.update_tags(1, flag_values="1 2 3", flag_meanings="Ridge Slope Wet_hollow")
    seal(build(tmp_path), "r1")
    return tmp_path


def test_both_reports_name_the_classes(root):
    deliver(root, "site_id,carbon\n" + "".join(f"S{k:03d},{k}\n" for k in range(1, 13)))
    assert estimates(root)(domain="stratum:3")["estimate"] == pytest.approx(10.5)
    run_script("report_design", root)
    run_script("report_round", root, "--round", "r1")
    for folder in ("design", "rounds/r1"):
        assert ">3 Wet hollow<" in (root / "results" / folder / "report.html").read_text()


def test_the_field_pack_has_the_strata_with_the_names_of_their_classes(root):
    path = root / "data/rounds/r1/plan/strata.gpkg"
    layer = gpd.read_file(path, layer="strata")
    assert list(layer["stratum_name"]) == ["Ridge", "Slope", "Wet hollow"]
    assert list(layer.area / 1e4) == [1, 2, 3]
    assert 'label="3 Wet hollow: 3 ha, 4 sites"' in path.with_suffix(".qml").read_text()

    path.chmod(0o644)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE layer_styles SET styleName = 'mine'")
    assert not problems(root)
    assert "still holds the sealed strata" in verify(root).notes[0]
    layer.assign(sites=9).to_file(path, layer="strata")
    assert "Only the field pack" in problems(root)


@pytest.mark.parametrize(("name", "round_name"), [("format-1", "spread"), ("format-2", "waves")])
def test_a_released_field_pack_is_restored_as_it_was_sealed(tmp_path, name, round_name):
    root = shutil.copytree(REPOSITORY / "tests/fixtures" / name, tmp_path / "study")
    for path in list(root.glob(f"data/rounds/{round_name}/*/sites.gpkg")):
        path.unlink()
    assert main(["restore", round_name, "-d", str(root)]) == 0
    waves = SealedRound.open(round_name, ledger(root).path).waves
    assert [wave.faults() for wave in waves] == [{}] * len(waves)
    assert not list(root.rglob("strata.tif"))
