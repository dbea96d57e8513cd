"""What `init --from` makes of a folder, whatever its files are called. All are simulated."""

import shutil
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import scipy.ndimage
import shapely
import yaml
from pyproj import Transformer

from chain import build
from helpers import CORNER, UTM, configure, write_raster, write_shapes
from stratawise.cli.main import main
from stratawise.config.load import load_config, validate
from stratawise.errors import StratawiseError
from stratawise.frame.stored import StoredFrame
from stratawise.intake.config_text import ConfigWriter
from stratawise.intake.proposal import Proposal
from stratawise.intake.questions import Interview

X, Y = CORNER
# 12 ha, within rasters of 24 ha.
FIELD = shapely.box(X + 100, Y - 350, X + 500, Y - 50)
POND = shapely.box(X + 480, Y - 350, X + 500, Y - 330)
ROW, COLUMN = np.indices((40, 60))
RNG = np.random.default_rng(5)
SURFACE = scipy.ndimage.gaussian_filter(RNG.normal(size=(40, 60)), 5)
SURFACE /= SURFACE.std()
HEIGHT = (100 + 3 * SURFACE).astype("float32")
PATCHES = (ROW // 5) * 10 + COLUMN // 6
SAMPLES = pd.DataFrame(
    {
        "x": X + RNG.uniform(105, 475, 40),
        "y": Y - RNG.uniform(55, 345, 40),
        "soc": RNG.uniform(1, 4, 40).round(2),
    }
)
LON, LAT = Transformer.from_crs(UTM, 4326, always_xy=True).transform(SAMPLES["x"], SAMPLES["y"])


def propose(folder):
    """Return the config that is proposed for a folder, and the doubts about it."""
    interview = Interview(is_live=False)
    proposal = Proposal.of(folder, interview)
    text = ConfigWriter(proposal, "test", lambda path: path.relative_to(folder)).text()
    return validate(yaml.safe_load(text), "proposal"), "\n".join(interview.doubts)


def with_samples(folder, table=SAMPLES):
    write_raster(folder / "height.tif", HEIGHT)
    table.to_csv(folder / "samples.csv", index=False)
    return folder


def covariate_files(config):
    return {name: covariate.files for name, covariate in config.frame.covariates.items()}


# Rasters


@pytest.mark.parametrize(
    ("names", "variable"),
    [
        (["dem_west", "dem_east"], "dem"),
        (["dgm1_500_5600", "dgm1_501_5600"], "dgm1_5600"),
        (["lidar/SK12ab", "lidar/TL99xy"], "lidar"),
    ],
)
def test_abutting_rasters_are_tiles(tmp_path, names, variable):
    write_raster(tmp_path / f"{names[0]}.tif", HEIGHT[:, :32])
    write_raster(tmp_path / f"{names[1]}.tif", HEIGHT[:, 30:], corner=(X + 300, Y))
    config, _ = propose(tmp_path)
    assert covariate_files(config) == {variable: sorted(f"{name}.tif" for name in names)}


def test_two_tiled_rasters_are_kept_apart_and_a_vrt_stands_for_its_tiles(tmp_path):
    for name, values in (("a", HEIGHT), ("b", HEIGHT + ROW.astype("float32"))):
        write_raster(tmp_path / f"north_{name}.tif", values[:20])
        write_raster(tmp_path / f"south_{name}.tif", values[20:], corner=(X, Y - 200))
    part = write_raster(tmp_path / "part.tif", HEIGHT * 2)
    rasterio.shutil.copy(part, tmp_path / "whole.vrt", driver="VRT")
    assert covariate_files(propose(tmp_path)[0]) == {
        "a": ["north_a.tif", "south_a.tif"],
        "b": ["north_b.tif", "south_b.tif"],
        "whole": ["whole.vrt"],
    }


def test_each_band_and_each_format_is_offered(tmp_path):
    with rasterio.open(write_raster(tmp_path / "s2.tif", [HEIGHT, -HEIGHT]), "r+") as raster:
        raster.descriptions = ["B4", "NDVI"]
    write_raster(tmp_path / "drone.tif", [HEIGHT * 2, HEIGHT * 3])
    for name, driver in (("twi.sdat", "SAGA"), ("rain.grd", "RRASTER"), ("wind.nc", "netCDF")):
        source = write_raster(tmp_path / ".source.tif", HEIGHT + len(driver))
        rasterio.shutil.copy(source, tmp_path / name, driver=driver)
    covariates = propose(tmp_path)[0].frame.covariates
    bands = {name: covariate.band for name, covariate in covariates.items()}
    single = dict.fromkeys(["twi", "rain", "wind"])
    assert bands == {"b4": "B4", "ndvi": "NDVI", "drone_1": 1, "drone_2": 2} | single


LEGEND = {code: tuple(RNG.integers(0, 256, 3)) for code in range(256)}
RAMP = {code: (code, 255 - code, 80) for code in range(256)}


@pytest.mark.parametrize(
    ("values", "colours", "has_classes"),
    [
        (np.round(20 + 3 * SURFACE), None, False),
        (np.round(20 + 3 * SURFACE), RAMP, False),
        (np.round(100 + SURFACE), None, False),
        (RNG.integers(10, 30, (40, 60)), None, False),
        (RNG.choice(np.arange(3, 33, 2), 80)[PATCHES], None, False),
        (np.round(20 + 3 * SURFACE), LEGEND, True),
        (PATCHES + 1, LEGEND, True),
        (RNG.integers(1, 41, 80)[PATCHES], None, True),
        (RNG.choice([11, 21, 22, 41, 42, 43, 52, 71, 81, 82, 90], 80)[PATCHES], None, True),
        (1 + COLUMN // 20, None, True),
    ],
)
def test_classes_are_told_from_amounts_by_content(tmp_path, values, colours, has_classes):
    # Each file has the name that would mislead.
    path = write_raster(
        tmp_path / ("dem.tif" if has_classes else "soil.tif"), values.astype("uint8")
    )
    if colours:
        with rasterio.open(path, "r+") as raster:
            raster.write_colormap(1, colours)
    (covariate,) = propose(tmp_path)[0].frame.covariates.values()
    assert bool(covariate.categorical) == has_classes


def test_rasters_that_would_stop_or_shrink_the_study_are_mended_or_left_out(tmp_path):
    write_shapes(tmp_path / "b.gpkg", [FIELD])
    write_raster(tmp_path / "coded.tif", np.where(PATCHES == 44, -9999, HEIGHT))
    write_raster(tmp_path / "unlabelled.tif", HEIGHT * 2, crs=None)
    write_raster(tmp_path / "corner.tif", HEIGHT[:12, :12] * 3)
    write_raster(tmp_path / "flat.tif", HEIGHT * 0 + 1)
    write_raster(tmp_path / "other_farm.tif", HEIGHT, corner=(X + 9000, Y))
    config, doubts = propose(tmp_path)
    covariates = config.frame.covariates
    assert {name: covariate.gaps for name, covariate in covariates.items()} == {
        "coded": "fill",
        "unlabelled": "fill",
    }
    assert covariates["coded"].nodata == [-9999]
    assert covariates["unlabelled"].crs == UTM
    assert all(words in doubts for words in ("-9999", "unlabelled.tif", "other_farm.tif"))


# The boundary


def test_the_boundary_is_the_polygon_that_holds_the_points(tmp_path):
    with_samples(tmp_path)
    write_shapes(tmp_path / "export.shp", [None, FIELD])
    write_shapes(tmp_path / "boundary.kml", [shapely.box(X + 510, Y - 390, X + 590, Y)])
    write_shapes(tmp_path / "county.gpkg", [FIELD.buffer(5000)])
    assert propose(tmp_path)[0].frame.boundary.path == "export.shp"


def test_one_mislabelled_layer_holds_boundary_and_samples(tmp_path):
    write_raster(tmp_path / "height.tif", HEIGHT)
    shapes = [FIELD, *gpd.points_from_xy(SAMPLES["x"], SAMPLES["y"])]
    write_shapes(tmp_path / "all.geojson", shapes, crs=4326, soc=[None, *SAMPLES["soc"]])
    config, doubts = propose(tmp_path)
    assert config.frame.boundary.path == config.prior.path == "all.geojson"
    assert config.frame.boundary.crs == config.prior.crs == UTM
    assert "Check its datum" in doubts


def test_fields_in_several_files_make_one_boundary(tmp_path):
    with_samples(tmp_path)
    for name, left in (("acre", 100), ("top", 300)):
        write_shapes(tmp_path / f"{name}.kml", [shapely.box(X + left, Y - 350, X + left + 195, Y)])
    write_shapes(tmp_path / "w.gpkg", [POND])
    config, doubts = propose(tmp_path)
    assert config.frame.boundary.path == ["acre.kml", "top.kml"]
    assert "w.gpkg covers" in doubts


def test_one_geopackage_holds_boundary_and_samples(tmp_path):
    points = gpd.points_from_xy(SAMPLES["x"], SAMPLES["y"])
    points[3] = shapely.Point()
    layers = {
        "a": gpd.GeoDataFrame(SAMPLES[["soc"]], geometry=points, crs=UTM),
        "b": gpd.GeoDataFrame(geometry=[FIELD], crs=UTM),
    }
    for name, layer in layers.items():
        layer.to_file(tmp_path / "farm.gpkg", layer=name)
    config, doubts = propose(tmp_path)
    assert config.frame.boundary.layer == ["b"]
    assert config.prior.sheet == "a"
    assert not doubts


def test_a_folder_without_an_area_is_refused_with_what_it_holds(tmp_path):
    (tmp_path / "notes.docx").write_text("?")
    with pytest.raises(StratawiseError, match=r"Add a boundary.\n  notes.docx: no raster"):
        propose(tmp_path)


# The prior


@pytest.mark.parametrize(
    ("columns", "x", "crs"),
    [
        ({"x": LON, "y": LAT}, "x", "EPSG:4326"),
        ({"GPS Latitude": LAT, "GPS Longitude": LON}, "GPS Longitude", "EPSG:4326"),
        ({"X": SAMPLES["y"], "Y": SAMPLES["x"]}, "Y", UTM),
        ({"pohjoinen": SAMPLES["y"], "itä": SAMPLES["x"]}, "itä", UTM),
        ({"x": ROW[:, 0] * 7.5, "y": ROW[:, 0] ** 2, "lon": LON, "lat": LAT}, "lon", "EPSG:4326"),
    ],
)
def test_coordinates_are_those_that_put_the_points_on_the_maps(tmp_path, columns, x, crs):
    config, _ = propose(with_samples(tmp_path, SAMPLES[["soc"]].assign(**columns)))
    assert (config.prior.x, config.prior.crs, list(config.targets)) == (x, crs, ["soc"])


def test_only_measurements_are_offered_as_targets(tmp_path):
    rng = np.random.default_rng(1)
    row = ((Y - SAMPLES["y"]) // 10).astype(int)
    column = ((SAMPLES["x"] - X) // 10).astype(int)
    bookkeeping = ["Altitude", "HDOP", "Accuracy (m)", "LABNUMBER", "GPS_time", "Sample no."]
    measured = ["peat depth (cm)", "NO3", "Number of worms", "plot_yield"]
    table = SAMPLES.assign(
        **{header: rng.uniform(1, 90, 40).round(1) for header in [*bookkeeping, *measured]},
        a=rng.permutation(50)[:40] + 7000,
        b=1.6e9 + rng.uniform(60, 900, 40).cumsum(),
        c=LON,
        d=HEIGHT[row, column].round(2),
    )
    proposal = Proposal.of(with_samples(tmp_path, table), Interview(is_live=False))
    assert {column.header for column in proposal.targets.values()} == {"soc", *measured}
    assert proposal.columns.set_aside["d"] == "read from height.tif"


def test_a_row_for_each_result_gives_a_target_for_each_analyte(tmp_path):
    places = SAMPLES[["x", "y"]]
    lead = places.assign(analyte="Pb", result=SAMPLES["soc"] * 90, unit="mg/kg")
    cadmium = places.assign(analyte="Cd", result=SAMPLES["soc"] * 400, unit="ug/kg")
    config, _ = propose(with_samples(tmp_path, pd.concat([lead, cadmium])))
    targets = {name: (target.column, target.unit) for name, target in config.targets.items()}
    assert targets == {"pb": ("Pb", "mg/kg"), "cd": ("Cd", "ug/kg")}


def test_a_sensors_many_points_are_kriged_locally(tmp_path):
    readings = SAMPLES.sample(3100, replace=True, random_state=1)
    config, _ = propose(with_samples(tmp_path, readings))
    assert config.targets["soc"].nearest == 30


def test_a_sensors_depth_does_not_stop_the_reader(tmp_path):
    with_samples(tmp_path, SAMPLES.assign(Depth=np.random.default_rng(2).uniform(0.4, 0.5, 40)))
    config, doubts = propose(tmp_path)
    assert '"Depth" was taken to have no bearing' in doubts
    sections = config.model_dump(include={"frame", "prior"}, exclude_unset=True)
    build(
        configure(tmp_path, **sections, targets={"soc": {"model": "kriging", "trend": ["height"]}}),
        design=False,
    )
    assert (tmp_path / "results/map/soc_model.json").exists()


def test_layers_and_codes_in_the_prior_get_their_settings(tmp_path):
    layers = [SAMPLES.assign(top=top, bottom=bottom) for top, bottom in ((0, 20), (20, 50))]
    table = pd.concat(layers, ignore_index=True)
    table.loc[5, "soc"] = -9999
    config, doubts = propose(with_samples(tmp_path, table))
    assert list(config.targets["soc"].depth) == [0, 30]
    assert config.prior.missing == ["-9999"]
    assert "0 to 30 cm" in doubts


# The command


@pytest.fixture
def folder(tmp_path):
    table = SAMPLES.assign(sand=SAMPLES["soc"] * 9, silt=80 - SAMPLES["soc"] ** 2)
    folder = with_samples(tmp_path / "my files!", table)
    write_shapes(tmp_path / "a.shp", [FIELD])
    write_shapes(tmp_path / "w.gpkg", [POND])
    for part in [*tmp_path.glob("a.*"), tmp_path / "w.gpkg"]:
        shutil.move(part, folder)
    return folder


def test_in_a_terminal_it_asks_and_the_answers_count(folder, monkeypatch, capsys):
    answers = ["sand", "9", "2, 3", "1"]
    monkeypatch.setattr("builtins.input", lambda prompt: answers.pop(0))
    for stream in (sys.stdin, sys.stdout):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    root = folder.with_name("study")
    assert main(["init", str(root), "--from", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert printed.count("Answer with numbers from 1 to 3") == 2
    assert "To check" not in printed
    config = load_config(root / "config/config.yaml")
    assert list(config.targets) == ["sand", "silt"]
    assert [exclusion.path for exclusion in config.frame.exclude] == ["data/w.gpkg"]


def test_elsewhere_it_lists_its_doubts_and_its_offers_work(folder, capsys):
    root = folder.with_name("study")
    assert main(["init", str(root), "--from", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert "To check:\n- The targets were taken to be soc, of 3" in printed
    assert ". all rasters   # boundary   o points" in printed
    assert (root / "results/overview.png").read_bytes().startswith(b"\x89PNG")

    path = root / "config/config.yaml"
    path.write_text(path.read_text().replace("# - data", "- data").replace("auto", "kriging"))
    frame = StoredFrame.open([build(root, design=False) / "results/frame/0.parquet"])
    assert frame.facts.account.kept / 100 == pytest.approx(12 - 0.04)
