"""The frame's units with what is known of each target, as the design takes them."""

from dataclasses import replace

import pandas as pd

from stratawise.config.schema import Config
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError
from stratawise.files.atomic import read_json
from stratawise.files.results import read_details
from stratawise.models.kriging.model import KrigingModel
from stratawise.models.population import Population
from stratawise.models.surface import Correlation, Surface, given_surface
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.stored import StoredFrame, existing, read_tiles


def load_population(
    study: Study, frame: StoredFrame, config: Config | None = None, candidate: str | None = None
) -> Population:
    """For the study's own design, or for the config of a named design under comparison."""
    config = config or study.config
    units = frame.read(use for use in config.variable_uses() if use[0] != "frame.keep")
    surfaces = {}
    for name, target in config.modelled.items():
        stored = f"{name}@{candidate}" if f"{name}@{candidate}" in study.all_targets() else name
        surfaces[name] = _surface(study, frame, units, stored, target)
    return Population.of(units, surfaces, config.domain_variable, bool(frame.geometry.grid))


def _surface(
    study: Study, frame: StoredFrame, units: pd.DataFrame, name: str, target: Target
) -> Surface:
    if target.source == "map":
        return given_surface(units, target, f"targets.{name}")
    record = read_json(existing(study.path(layout.MODEL, target=name)))
    if record["stamp"] != study.map_stamp(name):
        raise StratawiseError(f"The map of {name} is out of date. Run `stratawise run map`.")
    tiles = [study.path(layout.MAP_TILE, target=name, tile=k) for k in range(len(frame.tiles))]
    values = [read_tiles(tiles, column).to_numpy() for column in ("prediction", "variance")]
    if not target.proxy:
        model = KrigingModel.from_dict(record["model"])
        return Surface.kriged(model, values[0], values[1], target.stratum_variance)
    surface = Surface(values[0], values[1], basis=target.stratum_variance)
    details = read_details(tiles[0])
    correlation = Correlation(**details["correlation"]) if details["correlation"] else None
    return replace(surface, correlation=correlation, lognormal=details["lognormal"])
