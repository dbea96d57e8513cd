"""Coordinate systems, rasters, vectors and priors in the forms that they come in. Simulated."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio.shutil
import shapely
from pyproj import Geod, Transformer

from chain import build, seal
from helpers import CORNER, UTM, configure, framed, write_raster, write_shapes
from stratawise.errors import StratawiseError

X, Y = CORNER
GEOD = Geod(ellps="WGS84")
PLAIN = {"targets": {"z": {}}, "strata": {"method": "none"}}


def hectares(stored):
    return stored.facts.account.kept * stored.geometry.cell_area / 1e4


def true_hectares(shape):
    return abs(GEOD.geometry_area_perimeter(shapely.segmentize(shape, 0.01))[0]) / 1e4


def to(source, target):
    return Transformer.from_crs(source, target, always_xy=True).transform


def sites_in_degrees(root):
    sites = gpd.read_file(root / "results/design/sample.gpkg").to_crs(4326)
    return sites.geometry.x.to_numpy(), sites.geometry.y.to_numpy()


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        ("ESRI:54008", -122, 45),
        ("ESRI:54008", 140, -35),
        ("ESRI:54052", -60, 55),
        ("ESRI:54052", 120, 50),
        ("EPSG:6933", 20, 62),
        ("EPSG:6933", -60, -3),
        ("EPSG:6931", 10, 35),
        ("ESRI:54009", 100, 55),
        ("EPSG:3857", 25, 65),
        ("EPSG:4087", 5, 52),
    ],
)
def test_a_buffer_is_kept_on_the_ground(tmp_path, crs, lon, lat):
    x, y = to(4326, crs)(lon, lat)
    write_raster(tmp_path / "a.tif", np.ones((50, 50)), 200, (x - 5000, y + 5000), crs)
    write_shapes(tmp_path / "nest.gpkg", [shapely.Point(lon, lat)], 4326)
    frame = {"covariates": {"a": "a.tif"}, "exclude": {"path": "nest.gpkg", "buffer": 1500}}
    build(configure(tmp_path, frame=frame, allocation={"n": 300}, **PLAIN))
    lons, lats = sites_in_degrees(tmp_path)
    distance = GEOD.inv(lons, lats, lons * 0 + lon, lats * 0 + lat)[2]
    assert 1495 < distance.min() < 1700


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("west", "lon", "lat"),
    [
        (0, -97, 41),
        (0, -0.1, 51),
        (0, 179.9, -17),
        (-180, 179.9, -17),
        (-180, -70, -33),
        (0, 30, 5),
    ],
)
def test_a_worldwide_raster_in_any_order(tmp_path, first, west, lon, lat):
    lons = west + 0.25 + 0.5 * np.arange(720)
    world = np.tile(100 * np.sin(np.radians(lons)), (360, 1))
    write_raster(tmp_path / "world.tif", world, 0.5, (west, 90), "EPSG:4326")
    utm = f"EPSG:{32601 + int(lon + 180) // 6 + 100 * (lat < 0)}"
    local = np.random.default_rng(0).random((30, 30))
    write_raster(tmp_path / "local.tif", local, 1000, to(4326, utm)(lon, lat), utm)
    layers = [("world", "world.tif"), ("local", "local.tif")][:: 1 if first else -1]
    stored, units = framed(tmp_path, {"covariates": dict(layers)}, "world")
    assert len(units) == 900 and not stored.facts.doubts and not stored.facts.account.lacking_share
    own = to(stored.geometry.crs, 4326)(units["x"], units["y"])[0]
    assert units["world"].to_numpy() == pytest.approx(100 * np.sin(np.radians(own)), abs=0.45)


@pytest.mark.parametrize(
    "shapes",
    [
        [shapely.box(179.9, -17, 180, -16.9), shapely.box(-180, -17, -179.85, -16.9)],
        [shapely.box(179.9, -17, 180.15, -16.9)],
        [shapely.Polygon([(179.9, -17), (-179.85, -17), (-179.85, -16.9), (179.9, -16.9)])],
    ],
)
def test_an_area_across_180_degrees(tmp_path, shapes):
    write_shapes(tmp_path / "b.gpkg", shapes, 4326)
    stored, _ = framed(tmp_path, {"boundary": "b.gpkg"})
    # At the edge of its zone, UTM enlarges areas by up to 0.2%.
    assert hectares(stored) == pytest.approx(true_hectares(shapely.box(0, -17, 0.25, -16.9)), 2e-3)
    assert not stored.facts.doubts


@pytest.mark.parametrize("box", [(-109, 37, -102, 41), (10, 55, 30, 62), (129, -38, 141, -26)])
def test_long_edges_follow_their_parallels(tmp_path, box):
    write_shapes(tmp_path / "state.geojson", [shapely.box(*box)], 4326)
    build(configure(tmp_path, frame={"boundary": "state.geojson"}, allocation={"n": 900}, **PLAIN))
    assert shapely.intersects_xy(shapely.box(*box), *sites_in_degrees(tmp_path)).all()
    area = pd.read_csv(tmp_path / "results/design/strata.csv")["area_ha"].sum()
    assert area == pytest.approx(true_hectares(shapely.box(*box)), 1e-3)


@pytest.mark.parametrize(
    ("crs", "corner", "doubted"),
    [
        ("EPSG:2384", (500_000, 3_400_000), True),
        ("+proj=utm +zone=35 +south +ellps=clrk80 +units=m", (500_000, 8_000_000), True),
        (UTM, CORNER, False),
        ("EPSG:25832", CORNER, False),
    ],
)
def test_a_doubtful_datum_is_named_in_the_gps_files(tmp_path, crs, corner, doubted):
    write_raster(tmp_path / "a.tif", np.ones((20, 20)), corner=corner, crs=crs)
    build(configure(tmp_path, frame={"covariates": {"a": "a.tif"}}, allocation={"n": 4}, **PLAIN))
    sealed = seal(tmp_path, "r1")
    assert "Arc 1950" not in sealed.plan.geometry.crs_name
    for name in ("sites.gpx", "sites.kml", "site_list.html"):
        assert ("datum" in (sealed.folder / name).read_text()) == doubted


@pytest.mark.parametrize("cell", [50, 37, 3])
@pytest.mark.parametrize(
    ("frame", "sections"),
    [
        ({"domain": "soil"}, {}),
        ({}, {"strata": {"method": "given", "by": ["soil"]}}),
        ({"keep": "soil != 7"}, {}),
    ],
)
def test_a_raster_used_as_classes_is_never_interpolated(tmp_path, cell, frame, sections):
    write_raster(tmp_path / "a.tif", np.ones((30, 30)))
    side = 300 // cell + 1
    codes = np.random.default_rng(cell).choice([10, 40, 80], (side, side)).astype("uint8")
    write_raster(tmp_path / "soil.tif", codes, cell)
    frame = {"covariates": {"a": "a.tif", "soil": "soil.tif"}, **frame}
    units = framed(tmp_path, frame, "soil", **sections)[1]
    assert set(units["soil"].astype(float)) == {10, 40, 80}


@pytest.mark.parametrize("cell", [2, 25])
@pytest.mark.parametrize("facing", [0, 90, 200, 350])
def test_directions_are_averaged_around_the_circle(tmp_path, cell, facing):
    write_raster(tmp_path / "a.tif", np.ones((20, 20)))
    angles = (facing + np.random.default_rng(facing).uniform(-30, 30, (200 // cell,) * 2)) % 360
    write_raster(tmp_path / "b.tif", angles, cell)
    layers = {"a": "a.tif", "aspect": {"path": "b.tif", "resampling": "circular"}}
    stored, units = framed(tmp_path, {"covariates": layers}, "aspect")
    assert len(units) == 400 and not stored.facts.notes
    assert np.abs((units["aspect"] - facing + 180) % 360 - 180).max() < 30.01
    stored = framed(tmp_path, {"covariates": layers | {"aspect": "b.tif"}})[0]
    assert "resampling: circular" in stored.facts.notes[0]


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        *[(code, "uint16") for code in (65535, 32767, 9999, 65534)],
        *[(code, "float32") for code in (-999, -99999, 1e20, 3.4e38, -3.4e38, 99999)],
    ],
)
def test_an_unmarked_fill_value_is_refused(tmp_path, code, kind):
    values = np.random.default_rng(0).normal(100, 10, (30, 30))
    values[:3, :9] = code
    write_raster(tmp_path / "a.tif", values.astype(kind))
    with pytest.raises(StratawiseError, match=r"a\.nodata: \[(.*?)\]") as refusal:
        framed(tmp_path, {"covariates": {"a": "a.tif"}})
    advised = float(str(refusal.value).split("[")[1].split("]")[0])
    assert (
        len(framed(tmp_path, {"covariates": {"a": {"path": "a.tif", "nodata": advised}}})[1]) == 873
    )


def test_skewed_values_and_sparse_classes_are_no_fill_values(tmp_path):
    rng = np.random.default_rng(0)
    write_raster(tmp_path / "flow.tif", np.ceil(rng.pareto(0.7, (60, 60))))
    write_raster(tmp_path / "cover.tif", rng.choice([1, 2, 3, 210], (60, 60)).astype("uint8"))
    layers = {"flow": "flow.tif", "cover": {"path": "cover.tif", "categorical": True}}
    assert len(framed(tmp_path, {"covariates": layers})[1]) == 3600


def test_a_margin_of_zeros_is_named(tmp_path):
    write_raster(tmp_path / "a.tif", np.pad(np.random.default_rng(0).normal(30, 9, (20, 20)), 4))
    assert "nodata: [0]" in framed(tmp_path, {"covariates": {"a": "a.tif"}})[0].facts.notes[0]


def test_a_netcdf_variable_is_read_by_name(tmp_path):
    write_raster(tmp_path / "a.tif", [np.full((9, 9), 1.0), np.full((9, 9), 2.0)])
    rasterio.shutil.copy(tmp_path / "a.tif", tmp_path / "a.nc", driver="netCDF")
    with pytest.raises(StratawiseError, match="Band1, Band2"):
        framed(tmp_path, {"covariates": {"a": "a.nc"}})
    units = framed(tmp_path, {"covariates": {"a": {"path": "a.nc", "layer": "Band2"}}}, "a")[1]
    assert list(units["a"]) == [2] * 81


@pytest.mark.parametrize("form", ["kml", "gpx", "dxf", "gdb", "gdb.zip", "shp", "geojson"])
def test_an_outline_in_many_formats(tmp_path, form):
    field, name = shapely.box(X, Y, X + 400, Y + 250), f"field.{form}"
    layer = gpd.GeoDataFrame(geometry=[field if "gdb" in form else field.exterior], crs=UTM)
    layer = layer.set_geometry(shapely.from_wkb(shapely.to_wkb(layer.geometry.array)), crs=UTM)
    driver = {"gdb": "OpenFileGDB", "gdb.zip": "OpenFileGDB", "kml": "KML", "gpx": "GPX"}.get(form)
    layer = layer.to_crs(4326) if form in ("kml", "gpx", "geojson") else layer
    layer.to_file(tmp_path / name.removesuffix(".zip"), driver=driver)
    if form == "gdb.zip":
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for path in (tmp_path / "field.gdb").iterdir():
                archive.write(path, f"field.gdb/{path.name}")
    stored, _ = framed(tmp_path, {"boundary": name}, study={"crs": UTM})
    assert hectares(stored) == pytest.approx(10, 1e-4)


def test_every_layer_is_used_or_named(tmp_path):
    for name, left in (("north", 0), ("south", 500)):
        box = shapely.box(X + left, Y, X + left + 100, Y + 100)
        gpd.GeoDataFrame(geometry=[box], crs=UTM).to_file(tmp_path / "farm.gpkg", layer=name)
    with pytest.raises(StratawiseError, match="north, south"):
        framed(tmp_path, {"boundary": "farm.gpkg"})
    both = {"path": "farm.gpkg", "layer": ["north", "south"]}
    assert hectares(framed(tmp_path, {"boundary": both})[0]) == pytest.approx(2)


def test_a_feature_that_is_no_area_is_named(tmp_path):
    shapes = [shapely.box(X, Y, X + 99, Y + 99), shapely.LineString([(X, Y), (X - 500, Y)])]
    write_shapes(tmp_path / "farm.geojson", shapes)
    assert "farm.geojson" in framed(tmp_path, {"boundary": "farm.geojson"})[0].facts.notes[0]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
def test_a_site_of_a_line_lies_on_it(tmp_path, crs):
    rng = np.random.default_rng(3)
    lines = [
        shapely.LineString(rng.uniform(0, 900, (k % 5 + 2, 2)) + np.array(CORNER))
        for k in range(12)
    ]
    lines[0] = shapely.MultiLineString(lines[:2])
    gpd.GeoDataFrame(geometry=lines, crs=UTM).to_crs(crs).to_file(tmp_path / "reaches.gpkg")
    units = framed(tmp_path, {"table": "reaches.gpkg"}, study={"crs": UTM})[1]
    assert shapely.distance(lines, shapely.points(units[["x", "y"]])).max() < 0.05


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("9°30'36\"W", "50°15'18\"N"),
        ("W 9 30 36", "N 50 15 18"),
        ("-9:30:36", "50:15:18"),
        ("9° 30.6' W", "50° 15.3' N"),
        ("9°30\u203236\u2033 W", "50°15\u203218\u2033 N"),
        ("9.51W", "50.255N"),
        ("9d30m36sW", "50d15m18sN"),
    ],
)
def test_degrees_minutes_and_seconds(tmp_path, lon, lat):
    table = pd.DataFrame({"x": [lon, "-9.5"], "y": [lat, "50.2"]})
    table.to_csv(tmp_path / "units.csv", index=False)
    stored, units = framed(tmp_path, {"table": {"path": "units.csv", "crs": "EPSG:4326"}})
    found = to(stored.geometry.crs, 4326)(units["x"][0], units["y"][0])
    assert found == pytest.approx((-9.51, 50.255), abs=1e-7)


def prior_study(root, points, **prior):
    write_raster(root / "a.tif", np.ones((20, 20)), 50)
    points.to_csv(root / "points.csv", index=False)
    configure(
        root,
        frame={"covariates": {"a": "a.tif"}},
        prior={"path": "points.csv", **prior},
        targets={"z": {"variogram": {"model": "exponential"}}},
        strata={"method": "none"},
        allocation={"n": 5, "spread_credit": False},
    )
    build(root)
    model = json.loads((root / "results/map/z_model.json").read_text())
    return model, json.loads((root / "results/design/summary.json").read_text())["warnings"]


def noisy_points(seed, count=70):
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 1000, (2, count))
    z = 50 + 8 * np.sin(x / 200) + rng.normal(0, 5, count)
    return pd.DataFrame({"x": X + x, "y": Y - y, "z": z.round(2)})


@pytest.mark.parametrize(("digits", "copies"), [(1, 5), (0, 20), (0, 70), (-1, 30)])
def test_rounded_copies_leave_the_model_as_it_was(tmp_path, digits, copies):
    points = noisy_points(copies)
    clean = prior_study(tmp_path / "clean", points)[0]
    both = pd.concat([points, points[:copies].round({"x": digits, "y": digits})])
    model, warnings = prior_study(tmp_path / "both", both)
    assert model["model"]["variogram"] == pytest.approx(clean["model"]["variogram"])
    assert any(f"{copies} prior points repeat" in text for text in warnings)


@pytest.mark.parametrize(
    ("column", "layers"),
    [
        ("depth", (10, 30)),
        ("Depth (cm)", ("0-10", "10-30")),
        ("horizon", "AB"),
        ("upper_cm", (0, 15)),
    ],
)
def test_layers_of_a_prior_are_chosen_and_never_averaged(tmp_path, column, layers):
    points = noisy_points(1)
    both = pd.concat(
        [
            points.assign(**{column: layers[0]}),
            points.assign(z=points["z"] / 2, **{column: layers[1]}),
        ]
    )
    with pytest.raises(StratawiseError, match="layers are not averaged"):
        prior_study(tmp_path, both)
    model, _ = prior_study(tmp_path, both, keep=f"`{column}` == {layers[0]!r}")
    assert model["model"]["points"]["values"] == list(points["z"]) and not model["left_out"]


def test_the_prior_is_filtered_by_year(tmp_path):
    points = noisy_points(2, 90).assign(year=np.resize([2009, 2015, 2021], 90))
    assert prior_study(tmp_path, points, keep="year >= 2015")[0]["diagnostics"]["points"] == 60
    with pytest.raises(StratawiseError, match="no row meets"):
        prior_study(tmp_path, points, keep="year > 2030")
