"""The design report's maps: the strata with the draft sample, and what the models predict."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import scipy
from matplotlib.figure import Figure

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.stages import DesignReportSettings
from stratawise.config.targets import Target
from stratawise.models.saved_maps import SavedMaps
from stratawise.records.class_labels import ClassNames
from stratawise.report import style
from stratawise.report.browser_map import BrowserMap, SiteGroup, browser_map, site_group
from stratawise.report.canvas import Canvas, MapLayer
from stratawise.report.map_figures import layers_figure
from stratawise.report.page import Page
from stratawise.report.wording import with_unit

# In square points: the sites' dots share this area, within these bounds for a single dot.
_AREA_OF_ALL_DOTS = 3000
_DOT_AREA_RANGE = (2, 18)


@dataclass(frozen=True)
class DesignMaps:
    """The interactive map, and the images that take its place in print."""

    interactive: BrowserMap
    sites_image: str
    target_images: list[str]


def draw_design_maps(
    page: Page,
    settings: DesignReportSettings,
    maps: SavedMaps,
    units: pd.DataFrame,
    strata: StrataTable,
    colours: list[str],
    sites: pd.DataFrame,
    class_names: ClassNames,
) -> DesignMaps:
    """Draw the maps of a frame that has coordinates, and add their figures to the page."""
    # The strata and the ground far from the prior, and two layers for each target.
    layer_count = 2 + 2 * len(settings.modelled)
    canvas = Canvas.of(units, maps.frame.geometry, layer_count)
    labels = canvas.at_places(strata.rows_of(units["stratum"]))
    names = list(map(class_names.stratum_label, strata.names))
    strata_layer = MapLayer("Strata", labels, names, colours=colours)
    primary = sites[sites["role"] == "primary"]
    reserves = sites[sites["role"] == "reserve"]
    sites_figure = _strata_and_sites(canvas, strata_layer, primary)
    sites_image = page.add_figure("strata_and_sites", sites_figure)

    layers = [strata_layer]
    target_images: list[str] = []
    for name, target in settings.modelled.items():
        target_layers = _target_layers(canvas, maps, name, target)
        layers += target_layers
        if len(target_images) < style.MOST_FIGURES:
            image = page.add_lasting_figure(f"map_{name}", _target_figure, canvas, target_layers)
            target_images.append(image)
    far_layer = _far_from_prior(canvas, maps, units)
    if far_layer:
        layers.append(far_layer)

    interactive = browser_map(canvas, layers, _site_groups(primary, reserves), settings.basemap)
    return DesignMaps(interactive, sites_image, target_images)


def _strata_and_sites(canvas: Canvas, strata_layer: MapLayer, sites: pd.DataFrame) -> Figure:
    """Draw the sites on the strata, with dots that shrink as the sample grows."""
    figure, (axis,) = layers_figure(canvas, [replace(strata_layer, title="Strata and sites")])
    dot_area = float(np.clip(_AREA_OF_ALL_DOTS / len(sites), *_DOT_AREA_RANGE))
    axis.scatter(
        sites["x"], sites["y"], s=dot_area, c="white", edgecolors="black", linewidths=dot_area / 25
    )
    return figure


def _target_figure(canvas: Canvas, layers: list[MapLayer]) -> Figure:
    """Draw a target's prediction and standard error."""
    figure, _ = layers_figure(canvas, layers)
    return figure


def _target_layers(canvas: Canvas, maps: SavedMaps, name: str, target: Target) -> list[MapLayer]:
    """Return the layers of a target's prediction and, if its map has one, its standard error."""
    layers = []
    prediction = maps.values(name, target, "prediction")
    if prediction is not None:
        title = with_unit(f"{name}, prediction", target.unit)
        layers.append(MapLayer(title, canvas.at_places(prediction)))
    variance = maps.values(name, target, "variance")
    if variance is not None:
        title = with_unit(f"{name}, standard error", target.unit)
        standard_error = np.sqrt(np.maximum(canvas.at_places(variance), 0))
        layers.append(MapLayer(title, standard_error, colour_map="cividis"))
    return layers


def _far_from_prior(canvas: Canvas, maps: SavedMaps, units: pd.DataFrame) -> MapLayer | None:
    """Return a layer of the ground far from the prior points, for the first model that has any."""
    names = [name for name, record in maps.records.items() if "reach" in record]
    if not names:
        return None
    coverage = maps.records[names[0]]["reach"]
    shown_rows = canvas.unit_rows.ravel()
    places = np.column_stack([units["x"].to_numpy()[shown_rows], units["y"].to_numpy()[shown_rows]])
    distances, _ = scipy.spatial.KDTree(coverage["points"]).query(places)
    is_far = distances.reshape(canvas.unit_rows.shape) > coverage["distance"]
    values = np.where(canvas.is_empty, np.nan, is_far)
    return MapLayer(f"Far from the prior of {names[0]}", values, ["near", "far"])


def _site_groups(primary: pd.DataFrame, reserves: pd.DataFrame) -> list[SiteGroup]:
    """Return the sites for the interactive map. The reserves are hidden at first."""
    groups = [site_group("Sites", primary, _hover_texts(primary), {"color": "white"})]
    if len(reserves):
        marker: dict[str, object] = {"color": style.LIGHT_GREY, "symbol": "triangle-up"}
        groups.append(site_group("Reserves", reserves, _hover_texts(reserves), marker, shown=False))
    return groups


def _hover_texts(sites: pd.DataFrame) -> pd.Series:
    return sites["site_id"] + ", stratum " + sites["stratum"]
