"""Tiles, stacks, drawings and gaps, as surveyors bring them. All are simulated."""

import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from rasterio.enums import ColorInterp
from rasterio.warp import transform as move_points

from chain import build, run_script
from helpers import CORNER, UTM, configure, framed, write_raster, write_shapes
from stratawise.config.stages import FrameSettings
from stratawise.errors import StratawiseError
from stratawise.workflow.study import Study

X, Y = CORNER
# 24 ha, which a raster of 40 by 60 cells of 10 m covers exactly.
FIELD = shapely.box(X, Y - 400, X + 600, Y)
# 4 ha.
POND = shapely.box(X + 200, Y - 300, X + 400, Y - 100)
POND_CORNERS = list(POND.exterior.coords)
# The pond, four strips of 10 m, and four quarter circles.
BUFFERED_POND = 4 + 0.8 + np.pi / 100
ROW, COLUMN = np.indices((40, 60))
SLOPE = (100 + COLUMN + ROW / 2).astype("float32")
# 3 ha.
CLOUD = (ROW >= 10) & (ROW < 25) & (COLUMN >= 20) & (COLUMN < 40)


def slope_at(units):
    return 100 + (units["x"] - X - 5) / 10 + (Y - 5 - units["y"]) / 20


def hectares(stored):
    return stored.facts.account.kept * stored.geometry.cell_area / 1e4


def notes(stored):
    return "\n".join(stored.facts.notes)


@pytest.fixture
def field(tmp_path):
    """Return a function that builds the frame of the field with further settings."""
    write_shapes(tmp_path / "field.gpkg", [FIELD])

    def build_frame(*variables, sections=None, **frame):
        frame = {"boundary": "field.gpkg", "resolution": 10} | frame
        return framed(tmp_path, frame, *variables, **sections or {})

    return build_frame


# Exclusions and boundaries


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("pond.dxf", [POND.boundary]),
        ("pond.kml", [POND.boundary]),
        ("pond.shp", [shapely.LineString(POND_CORNERS[k : k + 2]) for k in range(4)]),
        ("pond.gpkg", [shapely.MultiLineString([POND_CORNERS[:3], POND_CORNERS[2:]])]),
        ("pond.geojson", [shapely.LineString([*POND_CORNERS[:4], (X + 399, Y - 300)])]),
    ],
)
def test_a_buffered_outline_keeps_its_inside_out(tmp_path, field, name, shapes):
    write_shapes(tmp_path / name, shapes)
    stored, _ = field(exclude={"path": name, "buffer": 10}, sections={"study": {"crs": UTM}})
    assert hectares(stored) == pytest.approx(24 - BUFFERED_POND, abs=0.001)
    assert "the 3.24 ha within its closed lines are excluded too" in notes(stored)


@pytest.mark.parametrize(
    ("meaning", "excluded"), [("outlines", BUFFERED_POND), ("lines", BUFFERED_POND - 3.24)]
)
def test_a_setting_tells_a_pond_from_a_ring_road(tmp_path, field, meaning, excluded):
    write_shapes(tmp_path / "ring.gpkg", [POND.boundary])
    stored, _ = field(exclude={"path": "ring.gpkg", "buffer": 10, "closed_lines": meaning})
    assert hectares(stored) == pytest.approx(24 - excluded, abs=0.001)
    assert not notes(stored)


def test_a_buffered_fence_around_the_field_is_only_a_strip(tmp_path, field):
    write_shapes(tmp_path / "lines.gpkg", [FIELD.boundary, POND.boundary])
    stored, _ = field(exclude={"path": "lines.gpkg", "buffer": 10})
    assert hectares(stored) == pytest.approx(5.8 * 3.8 - BUFFERED_POND, abs=0.001)


DITCH = shapely.LineString([(X + 400, Y - 200), (X + 600, Y - 200)])


@pytest.mark.parametrize(
    ("shapes", "feature"),
    [
        ([POND, DITCH], 2),
        ([DITCH, POND.boundary], 1),
        ([shapely.GeometryCollection([POND, DITCH])], 1),
        ([shapely.MultiLineString([POND_CORNERS, DITCH.coords])], 1),
        ([POND, shapely.MultiPoint([(X + 300, Y - 200), (X + 50, Y - 50)])], 2),
    ],
)
def test_a_line_among_excluded_polygons_does_not_vanish(tmp_path, field, shapes, feature):
    write_shapes(tmp_path / "water.gpkg", shapes)
    with pytest.raises(StratawiseError, match=rf"cover no ground \(feature {feature}\).*to 0"):
        field(exclude="water.gpkg")
    stored, _ = field(exclude={"path": "water.gpkg", "buffer": 0})
    assert hectares(stored) == pytest.approx(20)
    assert f"feature {feature} exclude nothing" in notes(stored)


def test_a_line_that_only_touches_a_drawn_boundary_is_named(tmp_path, field):
    sides = [shapely.LineString(POND_CORNERS[k : k + 2]) for k in range(4)]
    write_shapes(tmp_path / "drawn.gpkg", [*sides, DITCH])
    stored, _ = field(boundary="drawn.gpkg")
    assert hectares(stored) == pytest.approx(4)
    assert "feature 5 is not used" in notes(stored)


def test_the_layers_of_a_cad_drawing_are_asked_for(tmp_path, field):
    title_block = shapely.box(X + 700, Y - 300, X + 800, Y)
    write_shapes(
        tmp_path / "plan.dxf",
        [FIELD.boundary, title_block.boundary, POND.boundary],
        Layer=["SITE", "TITLE_BLOCK", "Water"],
    )
    with pytest.raises(StratawiseError, match=r"3 layers \(SITE, TITLE_BLOCK, Water\).*\.layer"):
        field(boundary="plan.dxf")
    with pytest.raises(StratawiseError, match='Did you mean "SITE"'):
        field(boundary={"path": "plan.dxf", "layer": "SITES"})
    stored, _ = field(
        boundary={"path": "plan.dxf", "layer": "site"},
        exclude={"path": "plan.dxf", "layer": "Water"},
    )
    assert hectares(stored) == pytest.approx(20)
    stored, _ = field(boundary={"path": "plan.dxf", "layer": "entities"})
    assert hectares(stored) == pytest.approx(27)


def test_a_negative_buffer_leaves_out_the_headlands(tmp_path, field):
    strip = shapely.box(X + 700, Y - 400, X + 715, Y)
    write_shapes(tmp_path / "fields.gpkg", [FIELD - POND, strip])
    stored, _ = field(boundary={"path": "fields.gpkg", "buffer": -10})
    assert hectares(stored) == pytest.approx(5.8 * 3.8 - BUFFERED_POND, abs=0.001)
    assert "1 of its 2 parts, with 0.6 ha" in notes(stored)
    with pytest.raises(StratawiseError, match="no ground is left within a headland of 300 m"):
        field(boundary={"path": "fields.gpkg", "buffer": -300})
    with pytest.raises(StratawiseError, match=r"frame\.boundary\.buffer.*write -10"):
        field(boundary={"path": "fields.gpkg", "buffer": 10})


@pytest.mark.parametrize(
    "paths", [["f/a.shp", "f/b.kml", "f/c.gpkg"], "f/*", ["f/a.*", "f/[bc].*"]]
)
def test_fields_in_several_files_and_systems_are_joined(tmp_path, field, paths):
    (tmp_path / "f").mkdir()
    for number, name in enumerate(["a.shp", "b.kml", "c.gpkg"]):
        left = X + 300 * number
        write_shapes(tmp_path / "f" / name, [shapely.box(left, Y - 100, left + 200, Y)])
    stored, _ = field(boundary=paths)
    assert hectares(stored) == pytest.approx(6, abs=1e-4)


@pytest.mark.parametrize("ending", ["shp", "gpkg", "kml", "zip", "tab"])
def test_signs_in_the_name_of_a_folder(tmp_path, ending):
    write_shapes(tmp_path / f"b.{ending}", [FIELD], number=[1])
    for part in list(tmp_path.iterdir()):
        part.rename(part.with_stem("b;1"))
    write_raster(tmp_path / "a.tif", SLOPE)
    root = tmp_path.with_name(f"{tmp_path.name} new! [2] & 50%")
    tmp_path.rename(root)
    frame = {"boundary": f"b;1.{ending}", "covariates": {"a": "a*.tif"}}
    configure(root, frame=frame, targets={"z": {}}, strata={"method": "none"}, allocation={"n": 5})
    content = (build(root) / "results/design/sample.gpkg").read_bytes()
    tmp_path.mkdir()
    (tmp_path / "sample.gpkg").write_bytes(content)
    assert gpd.read_file(tmp_path / "sample.gpkg").within(FIELD).all()


# Rasters


@pytest.mark.parametrize("resolution", [10, 5])
@pytest.mark.parametrize(
    ("data_type", "bands", "opaque", "nodata"),
    [("float32", 1, 255, None), ("float32", 1, 0.5, -9), ("uint16", 5, 65535, None)],
)
def test_an_alpha_band_hides_cells(tmp_path, field, resolution, data_type, bands, opaque, nodata):
    stack = [np.where(CLOUD, 0, SLOPE)] * bands + [np.where(CLOUD, 0, opaque)]
    path = write_raster(tmp_path / "v.tif", np.array(stack, data_type), nodata=nodata)
    with rasterio.open(path, "r+") as raster:
        raster.colorinterp = [*raster.colorinterp[:-1], ColorInterp.alpha]
    covariate = {"path": "v.tif", "band": 3 if bands > 1 else None}
    stored, units = field("v", covariates={"v": covariate}, resolution=resolution)
    assert hectares(stored) == pytest.approx(21)
    assert units["v"].min() >= 100


def test_a_raster_without_a_system_is_named_with_one_that_fits(tmp_path, field):
    write_raster(tmp_path / "dem.tif", SLOPE, crs=None)
    write_shapes(tmp_path / "gps.kml", [FIELD])
    advice = r'dem\.tif: names no coordinate system.*`frame.covariates.dem.crs: "EPSG:32632"`'
    for boundary in ("field.gpkg", "gps.kml"):
        with pytest.raises(StratawiseError, match=advice):
            field(boundary=boundary, covariates={"dem": "dem.tif"})
    stored, _ = field(boundary="gps.kml", covariates={"dem": {"path": "dem.tif", "crs": UTM}})
    assert hectares(stored) == pytest.approx(24, abs=0.001)
    write_raster(tmp_path / "dem.tif", SLOPE, corner=(0, 0), crs=None)
    with pytest.raises(StratawiseError, match=r"dem\.tif.*do not fit"):
        field(covariates={"dem": "dem.tif"})


def test_a_domain_may_be_written_as_its_path(tmp_path, field):
    write_raster(tmp_path / "data/use.tif", (1 + (COLUMN >= 15)).astype("uint8"))
    _, units = field("domain_layer", domain="data/use.tif")
    assert units["domain_layer"].value_counts().to_dict() == {"1": 600, "2": 1800}


def write_east_tile(path, kind):
    """Write the slope's eastern half in one of the ways in which tiles differ."""
    east = SLOPE[:, 30:]
    corner = (X + 300, Y)
    if kind == "with a collar":
        collared = np.where(COLUMN >= 30, SLOPE, -9999)[:, 20:]
        write_raster(path, collared, corner=(X + 200, Y), nodata=-9999)
    elif kind == "scaled":
        write_raster(path, ((east - 100) * 2).astype("int16"), corner=corner)
        with rasterio.open(path, "r+") as raster:
            raster.scales = [0.5]
            raster.offsets = [100]
    elif kind == "finer":
        write_raster(path, east.repeat(2, axis=0).repeat(2, axis=1), 5, corner)
    elif kind == "south up":
        write_raster(path, east[::-1], transform=Affine(10, 0, X + 300, 0, 10, Y - 400))
    elif kind == "in the next zone":
        (left,), (top,) = move_points(UTM, "EPSG:32633", [X + 200], [Y + 100])
        row, column = np.indices((130, 110)).reshape(2, -1)
        x, y = move_points("EPSG:32633", UTM, left - 47.5 + 5 * column, top - 2.5 - 5 * row)
        values = slope_at(pd.DataFrame({"x": x, "y": y})).to_numpy().reshape(130, 110)
        write_raster(path, values, 5, (left - 50, top), "EPSG:32633")
    else:
        write_raster(path, east, corner=corner)


@pytest.mark.parametrize(
    "kind", ["alike", "with a collar", "scaled", "finer", "south up", "in the next zone"]
)
def test_tiles_are_read_as_one_raster(tmp_path, field, kind):
    write_east_tile(tmp_path / "dem_east.tif", kind)
    write_raster(tmp_path / "dem_west.tif", SLOPE[:, :30])
    paths = ["dem_west.tif", "dem_east.tif"] if kind == "in the next zone" else "dem_*"
    stored, units = field("dem", covariates={"dem": paths})
    assert hectares(stored) == pytest.approx(24)
    # A tile in another system is moved by up to one of its cells, which rise by 0.5 and 0.25.
    tolerance = 0.75 if kind == "in the next zone" else 1e-4
    assert units["dem"].to_numpy() == pytest.approx(slope_at(units), abs=tolerance)
    assert not notes(stored)


def test_two_dates_under_one_pattern_get_a_warning(tmp_path, field):
    write_raster(tmp_path / "ndvi_2020.tif", np.where(CLOUD, -9999, SLOPE))
    write_raster(tmp_path / "ndvi_2021.tif", SLOPE + 1000)
    stored, units = field("v", covariates={"v": {"path": "ndvi_*.tif", "nodata": -9999}})
    assert "ndvi_2021.tif cover the same ground" in notes(stored)
    assert (units["v"] > 1000).sum() == CLOUD.sum()


def test_each_tile_is_hashed_and_tracked(tmp_path, field):
    write_raster(tmp_path / "dem_1.tif", SLOPE[:, :30])
    field(covariates={"dem": "dem_*.tif"})
    seen = []
    for values in (SLOPE[:, 30:], SLOPE[:, 30:] + 1):
        seen.append(Study.open(tmp_path).settings(FrameSettings).sources.digests)
        write_raster(tmp_path / "dem_2.tif", values, corner=(X + 300, Y))
    seen.append(Study.open(tmp_path).settings(FrameSettings).sources.digests)
    assert len(set(map(json.dumps, seen))) == 3
    assert set(Study.open(tmp_path).source_digests()) == {"dem_1.tif", "dem_2.tif", "field.gpkg"}
    with pytest.raises(StratawiseError, match=r'there is no file ".*dtm_\*.tif"'):
        field(covariates={"dem": "dtm_*.tif"})


@pytest.mark.parametrize(
    ("name", "driver", "other_part"),
    [
        ("a.sdat", "SAGA", "a.sgrd"),
        ("a.grd", "RRASTER", "a.gri"),
        ("a.bil", "EHdr", "a.hdr"),
        ("a.rst", "RST", "a.rdc"),
        ("a.dat", "ENVI", "a.hdr"),
    ],
)
def test_other_formats_are_read_and_all_their_parts_tracked(
    tmp_path, field, name, driver, other_part
):
    rasterio.shutil.copy(write_raster(tmp_path / "t.tif", SLOPE), tmp_path / name, driver=driver)
    _, units = field("a", covariates={"a": "a.*"})
    assert units["a"].to_numpy() == pytest.approx(slope_at(units))
    assert {name, other_part} <= set(Study.open(tmp_path).source_digests())


def test_a_band_by_its_name(tmp_path, field):
    with rasterio.open(write_raster(tmp_path / "s2.tif", [SLOPE * 0, SLOPE]), "r+") as raster:
        raster.descriptions = ["B4", "NDVI"]
    _, units = field("v", covariates={"v": {"path": "s2.tif", "band": "ndvi"}})
    assert units["v"].to_numpy() == pytest.approx(slope_at(units))
    with pytest.raises(StratawiseError, match=r'no band called "B8".*1 B4, 2 NDVI'):
        field(covariates={"v": {"path": "s2.tif", "band": "B8"}})


CATEGORIES = "<CategoryNames><Category/><Category>Wood</Category><Category>Moor</Category>"
ATTRIBUTE_TABLE = (
    '<GDALRasterAttributeTable><FieldDefn index="0"><Name>Value</Name><Type>0</Type>'
    '<Usage>5</Usage></FieldDefn><FieldDefn index="1"><Name>Cover</Name><Type>2</Type>'
    '<Usage>2</Usage></FieldDefn><Row index="0"><F>2</F><F>Moor</F></Row>'
    '<Row index="1"><F>1</F><F>Wood</F></Row></GDALRasterAttributeTable>'
)


@pytest.mark.parametrize("place", ["categories", "attribute table", "ArcGIS", "flags"])
def test_the_names_of_a_rasters_classes_are_read(tmp_path, field, place):
    path = write_raster(tmp_path / "use.tif", (1 + (COLUMN >= 15)).astype("uint8"))
    if place == "flags":
        with rasterio.open(path, "r+") as raster:
            raster.update_tags(1, flag_values="{1,2}", flag_meanings="Wood Moor")
    elif place == "ArcGIS":
        table = {"VALUE": [1, 2], "COUNT": [600, 1800], "CLASS_NAME": ["Wood", "Moor"]}
        write_shapes(tmp_path / "table.shp", [POND, POND], **table)
        (tmp_path / "table.dbf").rename(tmp_path / "use.tif.vat.dbf")
    else:
        content = f"{CATEGORIES}</CategoryNames>" if place == "categories" else ATTRIBUTE_TABLE
        notes_of_gdal = (
            f'<PAMDataset><PAMRasterBand band="1">{content}</PAMRasterBand></PAMDataset>'
        )
        (tmp_path / "use.tif.aux.xml").write_text(notes_of_gdal)
    stored, _ = field(domain="use.tif")
    assert stored.facts.class_names == {"domain_layer": {"1": "Wood", "2": "Moor"}}


# Numbers on polygons

STRIPS = [shapely.box(X + 200 * k, Y - 400, X + 200 * (k + 1), Y) for k in range(3)]


@pytest.mark.parametrize(
    ("clay", "settings", "mean"),
    [
        ([13.7, 20, 34.3], {}, 68 / 3),
        (["13.7", "20", "34.3"], {}, 68 / 3),
        ([13, 20, 36], {"categorical": False}, 23),
        ([13.5, 20.5, -9999], {"nodata": -9999}, 17),
        ([13, 20, 36], {}, None),
        ([2.1, 2.2, 3.1], {"categorical": True}, None),
    ],
)
def test_numbers_on_polygons(tmp_path, field, clay, settings, mean):
    write_shapes(tmp_path / "soil.gpkg", STRIPS, Clay=clay)
    _, units = field("v", covariates={"v": {"path": "soil.gpkg", "column": "clay"} | settings})
    if mean is None:
        assert list(units["v"].cat.categories) == list(map(str, clay))
    else:
        assert units["v"].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("clay", "message"),
    [(["13", "sand", "9"], 'feature 2: "sand" is not a number'), ([13, 9, -9999], r"\[-9999\]")],
)
def test_faulty_numbers_on_polygons_are_refused(tmp_path, field, clay, message):
    write_shapes(tmp_path / "soil.gpkg", STRIPS, clay=clay)
    with pytest.raises(StratawiseError, match=message):
        field(covariates={"v": {"path": "soil.gpkg", "column": "clay", "categorical": False}})


# Gaps


def test_the_banner_offers_to_fill_gaps_and_that_keeps_the_ground(tmp_path, field):
    write_raster(tmp_path / "v.tif", np.where(CLOUD, np.nan, SLOPE))
    field(covariates={"v": "v.tif"}, sections={"allocation": {"n": 9}})
    run_script("make_design", tmp_path)
    summary_file = tmp_path / "results/design/summary.json"
    assert "set `frame.covariates.v.gaps: fill`" in json.loads(summary_file.read_text())["lack"]

    stored, units = field("v", covariates={"v": {"path": "v.tif", "gaps": "fill"}})
    assert hectares(stored) == pytest.approx(24)
    values = units["v"].to_numpy().reshape(SLOPE.shape)
    assert (values[~CLOUD] == SLOPE[~CLOUD]).all()
    assert values[10, 30] == SLOPE[9, 30]
    assert values[17, 38] == SLOPE[17, 40]
    run_script("make_design", tmp_path)
    summary = json.loads(summary_file.read_text())
    assert not summary["lack"]
    assert "filled with the nearest value: v on 3 ha (12.5%)" in " ".join(summary["warnings"])


def test_filled_gaps_do_not_depend_on_the_jobs(tmp_path, field):
    write_raster(tmp_path / "v.tif", np.where(CLOUD, np.nan, SLOPE)[:, :50])
    covariates = {"v": {"path": "v.tif", "gaps": "fill"}}
    _, in_one_job = field("v", covariates=covariates, resolution=1.6)
    stored, in_two = field("v", covariates=covariates, resolution=1.6, tile_cells=50_000)
    assert len(stored.tiles) == 2
    assert in_one_job.equals(in_two)


def test_gaps_are_filled_in_classes_in_lists_and_at_the_prior(tmp_path, field):
    write_shapes(tmp_path / "soil.gpkg", STRIPS[:2], soil=["sand", "clay"])
    covariates = {"soil": {"path": "soil.gpkg", "column": "soil", "gaps": "fill"}}
    _, units = field("soil", covariates=covariates)
    assert units["soil"].value_counts().to_dict() == {"clay": 1600, "sand": 800}

    rng = np.random.default_rng(1)
    points = pd.DataFrame({"x": X + 15 * np.arange(40) + 7, "y": Y - rng.uniform(0, 400, 40)})
    points.assign(z=rng.normal(9, 1, 40)).to_csv(tmp_path / "points.csv", index=False)
    sections = {"prior": "points.csv", "targets": {"z": {"trend": ["soil"]}}, "study": {"crs": UTM}}
    field(covariates=covariates, sections=sections)
    model = json.loads((tmp_path / "results/map/z_model.json").read_text())
    assert not model["left_out"]

    frame = {"table": "points.csv", "covariates": covariates}
    _, units = framed(tmp_path, frame, "soil", prior=None)
    assert list(units["soil"]) == ["sand"] * 13 + ["clay"] * 27


@pytest.mark.parametrize("use", [{"domain": "v"}, {"keep": "v == 1"}])
def test_values_that_decide_the_population_are_never_made_up(tmp_path, field, use):
    write_raster(tmp_path / "v.tif", np.where(CLOUD, 0, 1).astype("uint8"), nodata=0)
    with pytest.raises(StratawiseError, match=r"covariates\.v\.gaps.*Remove `gaps: fill`"):
        field(covariates={"v": {"path": "v.tif", "gaps": "fill"}}, **use)
    stored, _ = field(covariates={"v": "v.tif"}, **use)
    assert hectares(stored) == pytest.approx(21)
    assert not stored.facts.fillable
