"""A sample with all that its estimates need, whether sealed or only rehearsed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import metadata
from platform import python_version
from typing import Any

import pandas as pd

from stratawise import __version__
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.derivation import Measured
from stratawise.config.survey import Estimation
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.frame.geometry import Geometry, Ground
from stratawise.selection.schemes import SCHEMES

_LIBRARIES = "numpy scipy pandas numba PyKrige scikit-learn rasterio geopandas pyproj snakemake"


def software() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in _LIBRARIES.split()}
    return {"stratawise": __version__, "python": python_version(), **versions}


@dataclass(frozen=True)
class Plan:
    """`sites` has the sample's columns; `variables` the frame's variables at those sites."""

    manifest: dict[str, Any]
    strata: StrataTable
    sites: pd.DataFrame
    variables: pd.DataFrame
    read_units: Callable[[], pd.DataFrame]
    read_ground: Callable[[], Ground]

    @property
    def name(self) -> str:
        return str(self.manifest["round"])

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.from_dict(self.manifest["geometry"])

    @cached_property
    def units(self) -> pd.DataFrame:
        return self.read_units()

    @property
    def targets(self) -> dict[str, str | None]:
        """The targets, with their units."""
        return {name: t.get("unit") for name, t in self.manifest["protocol"]["targets"].items()}

    @cached_property
    def measured(self) -> dict[str, Measured]:
        stored = self.manifest["protocol"]["targets"]
        return {
            name: Measured(**{k: v for k, v in t.items() if k != "precision"})
            for name, t in stored.items()
        }

    @cached_property
    def protocol(self) -> SurveyProtocol:
        stored = self.manifest["protocol"]
        # Plans of format 1 say nothing of their intervals.
        estimation = Estimation(**{"interval": "student"} | stored["estimation"])
        return SurveyProtocol(SCHEMES[stored["selection"]], bool(self.geometry.grid), estimation)

    @property
    def methods(self) -> list[str]:
        """The variance estimators that suit this sample, the one in force first."""
        return list(self.manifest["variance_estimators"])

    @property
    def composites(self) -> list[str]:
        """The lab samples that the sites are bulked into, if they are."""
        return list(self.sites.get("composite", pd.Series()).dropna().unique())

    @property
    def entries(self) -> pd.DataFrame:
        """All that a field file can speak of: the sites, and then any composites."""
        bulked = pd.DataFrame({"site_id": self.composites, "role": "composite"})
        return pd.concat([self.sites, bulked], ignore_index=True) if len(bulked) else self.sites
