import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from pyproj import Geod, Transformer

from chain import build
from helpers import CORNER, MEUSE, UTM, configure, framed, meuse_study, write_raster, write_shapes
from stratawise.errors import StratawiseError

X, Y = CORNER
VALUES = np.arange(600.0).reshape(20, 30)


@pytest.mark.parametrize("form", ["value", "nan", "mask", "ascii", "cog", "vrt", "band", "scaled"])
def test_one_raster_saved_in_many_ways(tmp_path, form):
    hole = VALUES == 7
    path, settings = tmp_path / "a.tif", {}
    if form == "nan":
        write_raster(path, np.where(hole, np.nan, VALUES))
    elif form == "mask":
        with rasterio.open(write_raster(path, VALUES), "r+") as raster:
            raster.write_mask(~hole)
    elif form == "band":
        write_raster(path, [VALUES * 0, np.where(hole, -1, VALUES)], nodata=-1)
        settings = {"band": 2}
    elif form == "scaled":
        stored = np.where(hole, -1, 2 * VALUES + 10).astype("int16")
        with rasterio.open(write_raster(path, stored, nodata=-1), "r+") as raster:
            raster.scales, raster.offsets = [0.5], [-5]
    else:
        write_raster(path, np.where(hole, -9999, VALUES), nodata=-9999)
        if driver := {"ascii": "AAIGrid", "cog": "COG", "vrt": "VRT"}.get(form):
            import rasterio.shutil as copying

            copying.copy(path, path := tmp_path / f"b.{form}", driver=driver)
    stored, units = framed(tmp_path, {"covariates": {"a": {"path": path.name, **settings}}}, "a")
    assert list(units["a"]) == [value for value in range(600) if value != 7]
    assert (units["x"][0], units["y"][0], stored.geometry.crs) == (X + 5, Y - 5, UTM)


def test_covariates_are_aligned_on_the_first(tmp_path):
    write_raster(tmp_path / "a.tif", VALUES)
    x = X + 1 + 2 * np.arange(150)
    write_raster(
        tmp_path / "fine.tif",
        np.tile(x + np.resize([1, -1, 1, -1, 0], 150), (100, 1)) * 1.0,
        cell=2,
    )
    classes = np.tile(np.resize([9, 9, 1, 9, 9], 150), (100, 1)).astype("uint8")
    write_raster(tmp_path / "classes.tif", classes, cell=2)
    write_raster(tmp_path / "half.tif", np.zeros((10, 30)), corner=(X, Y - 100))
    lon, lat = np.meshgrid(
        8.99 + 0.0005 * (np.arange(40) + 0.5), 50.56 - 0.0005 * (np.arange(40) + 0.5)
    )
    north = Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)[1]
    write_raster(tmp_path / "degrees.tif", north, 0.0005, (8.99, 50.56), "EPSG:4326")
    layers = {name: f"{name}.tif" for name in ("a", "fine", "half", "degrees")}
    layers["classes"] = {"path": "classes.tif", "categorical": True}
    stored, units = framed(tmp_path, {"covariates": layers}, *layers)
    assert (len(units), stored.facts.account.lacking["half"]) == (300, 300)
    np.testing.assert_allclose(units["fine"], units["x"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(units["degrees"], units["y"], rtol=0, atol=0.5)
    assert set(units["classes"]) == {"9"}
    assert set(units["half"]) == {0}


@pytest.mark.parametrize(
    ("crs", "corner", "cell", "working"),
    [
        ("EPSG:4326", (9.0, 50.0), 0.001, UTM),
        ("EPSG:3857", (1_000_000, 6_500_000), 100, UTM),
        ("EPSG:2263", (1_000_000, 200_000), 100, "EPSG:2263"),
    ],
)
def test_areas_are_true_in_any_system(tmp_path, crs, corner, cell, working):
    write_raster(tmp_path / "a.tif", np.ones((100, 100)), cell, corner, crs)
    stored, units = framed(tmp_path, {"covariates": {"a": "a.tif"}})
    box = shapely.box(corner[0], corner[1] - 100 * cell, corner[0] + 100 * cell, corner[1])
    true = abs(
        Geod(ellps="WGS84").geometry_area_perimeter(gpd.GeoSeries([box], crs=crs).to_crs(4326)[0])[
            0
        ]
    )
    assert stored.geometry.crs == working
    assert len(units) * stored.geometry.cell_area == pytest.approx(true, rel=0.01)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"crs": None}, "b.tif: names no coordinate system"),
        ({"corner": (Y, X)}, "b.tif: .*swapped"),
        ({"values": np.where(VALUES == 7, -9999, VALUES)}, r"covariates.b.nodata: \[-9999\]"),
        ({"values": [VALUES, VALUES]}, "has 2 band"),
    ],
)
def test_doubtful_rasters_are_refused(tmp_path, second, message):
    write_raster(tmp_path / "a.tif", VALUES)
    write_raster(tmp_path / "b.tif", **{"values": VALUES} | second)
    with pytest.raises(StratawiseError, match=message):
        framed(tmp_path, {"covariates": {"a": "a.tif", "b": "b.tif"}})


def test_too_many_cells_are_refused_unread(tmp_path):
    write_raster(tmp_path / "a.tif", VALUES)
    with pytest.raises(StratawiseError, match="600,000,000 cells"):
        framed(tmp_path, {"covariates": {"a": "a.tif"}, "resolution": 0.01})


@pytest.mark.parametrize("ending", ["gpkg", "shp", "zip", "geojson", "kml"])
def test_boundaries_with_holes_parts_and_heights(tmp_path, ending):
    ring = shapely.box(X, Y, X + 100, Y + 100) - shapely.box(X + 20, Y + 20, X + 40, Y + 40)
    both = shapely.MultiPolygon([ring, shapely.box(X + 200, Y, X + 250, Y + 20)])
    write_shapes(tmp_path / f"field.{ending}", [shapely.force_3d(both, 12)])
    frame = {"boundary": f"field.{ending}", "resolution": 10}
    stored, units = framed(tmp_path, frame, study={"crs": UTM})
    assert len(units) == 100 - 4 + 10
    assert stored.facts.boundary_area == pytest.approx(10_600, rel=1e-4)


def test_a_ring_that_crosses_itself_keeps_both_halves(tmp_path):
    bow = shapely.Polygon([(X, Y), (X + 100, Y + 100), (X + 100, Y), (X, Y + 100)])
    write_shapes(tmp_path / "field.gpkg", [bow])
    stored, _ = framed(tmp_path, {"boundary": "field.gpkg"})
    assert stored.facts.boundary_area == pytest.approx(5000)


def test_sites_keep_inside_the_boundary_and_off_excluded_ground(tmp_path):
    field = shapely.Point(X, Y).buffer(100)
    road = shapely.LineString([(X - 200, Y - 190), (X + 200, Y + 190)])
    write_shapes(tmp_path / "field.gpkg", [field])
    write_shapes(tmp_path / "road.geojson", [road])
    halves = [shapely.box(X - 200, Y - 200, X, Y + 200), shapely.box(X, Y - 200, X + 200, Y + 200)]
    write_shapes(tmp_path / "parts.gpkg", halves, owner=["west", "east"])
    frame = {
        "boundary": "field.gpkg",
        "resolution": 20,
        "domain": {"path": "parts.gpkg", "column": "Owner"},
    }
    with pytest.raises(StratawiseError, match=r"frame\.exclude\.0\.buffer"):
        framed(tmp_path, frame | {"exclude": ["road.geojson"]})
    frame["exclude"] = [{"path": "road.geojson", "buffer": 15}]
    selection = {"method": "random_with_replacement"}
    build(configure(tmp_path, frame=frame, allocation={"n": 600}, selection=selection))
    sites = gpd.read_file(tmp_path / "results/design/sample.gpkg")
    assert sites.within(field).all()
    assert sites.distance(road).min() > 14.9
    assert list(sites["domain"]) == list(np.where(sites["x"] < X, "west", "east"))
    assert (sites["x"] % 20).between(5, 15).mean() == pytest.approx(0.5, abs=0.08)
    account = json.loads((tmp_path / "results/design/summary.json").read_text())["frame"]["account"]
    assert account["excluded"] * 400 == pytest.approx(30 * 200, rel=0.2)


def test_overlapping_strata_are_refused(tmp_path):
    shapes = [shapely.box(X, Y, X + 60, Y + 50), shapely.box(X + 40, Y, X + 100, Y + 50)]
    write_shapes(tmp_path / "s.gpkg", shapes, name=["a", "b"])
    with pytest.raises(StratawiseError, match='"a" and "b" overlap'):
        framed(
            tmp_path,
            {"boundary": "s.gpkg"},
            strata={"method": "given", "path": "s.gpkg", "column": "name"},
        )


def test_a_list_keeps_its_order_ids_and_unused_faults(tmp_path):
    rows = "code;Size (ha);region;junk;x;y\n007;1,5;NA;-9999;3;4\n7;2,25;01;5;1;2\n"
    (tmp_path / "units.csv").write_text(rows)
    stored, units = framed(
        tmp_path, {"table": {"path": "units.csv", "id": "code"}}, "size", "region"
    )
    assert units.to_numpy().tolist() == [["007", 3, 4, 1.5, "NA"], ["7", 1, 2, 2.25, "01"]]
    with pytest.raises(StratawiseError, match=r"row 2.*code for a missing value"):
        stored.read([("test", "junk")])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("swap", "x and y swapped"),
        ("degrees", "longitude and latitude"),
        ("shift", "another coordinate"),
    ],
)
def test_points_that_miss_the_frame_get_the_likely_cause(tmp_path, change, message):
    points = pd.read_csv(MEUSE / "points.csv")
    x, y = points["x"], points["y"]
    degrees = Transformer.from_crs(28992, 4326, always_xy=True).transform(x, y)
    points["x"], points["y"] = {"swap": (y, x), "degrees": degrees, "shift": (x + 5e5, y)}[change]
    points.to_csv(meuse_study(tmp_path) / "data/meuse/points.csv", index=False)
    with pytest.raises(StratawiseError, match=message):
        build(tmp_path, design=False)
    if change == "degrees":
        configure(tmp_path, prior={"path": "data/meuse/points.csv", "crs": "EPSG:4326"})
        build(tmp_path, design=False)
        model = json.loads((tmp_path / "results/map/zinc_model.json").read_text())["model"]
        np.testing.assert_allclose(
            model["points"]["xy"], np.column_stack([x, y]), rtol=0, atol=0.01
        )


def test_leest_needs_only_its_boundary(tmp_path, shared):
    path = shared / "data/leest/field.gpkg"
    strata = {"method": "geographic", "equal_area": True, "count": 20}
    build(
        configure(
            tmp_path,
            frame={"boundary": str(path)},
            targets={"z": {}},
            strata=strata,
            allocation={"n": 40, "min_per_stratum": 2},
        )
    )
    assert np.ptp(pd.read_csv(tmp_path / "results/design/strata.csv")["area_cells"]) <= 2
    sites = gpd.read_file(tmp_path / "results/design/sample.gpkg").query("role == 'primary'")
    assert sites.within(gpd.read_file(path).union_all()).sum() == 40
    # The file says Belgian Lambert, but holds UTM coordinates.
    assert "far outside" in (tmp_path / "results/design/summary.json").read_text()


def test_xuancheng_lists_its_43_points_without_data(tmp_path, shared):
    data = shared / "data/xuancheng"
    frame = {"covariates": {"dem": str(data / "dem.tif")}}
    build(
        configure(
            tmp_path, frame=frame, prior=str(data / "points.csv"), targets={"som": {"trend": "dem"}}
        ),
        design=False,
    )
    record = json.loads((tmp_path / "results/map/som_model.json").read_text())
    assert (len(record["left_out"]), record["diagnostics"]["points"]) == (43, 140)
    assert "43 prior points were left out" in record["warnings"][-1]
