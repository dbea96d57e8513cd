"""A sample with all that its estimates need, whether sealed or only rehearsed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import metadata
from platform import python_version
from typing import Any

import numpy as np
import pandas as pd
import shapely

from stratawise import __version__
from stratawise.allocation.strata_table import StrataTable
from stratawise.config.derivation import Measured
from stratawise.config.survey import Estimation
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.variables import PATCH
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
    def waves(self) -> list[dict[str, Any]]:
        """The records of the later waves whose sites this holds."""
        return list(self.manifest.get("waves", []))

    def wave(self, record: dict[str, Any], sites: pd.DataFrame, variables: pd.DataFrame) -> "Plan":
        """A later wave on its own, as its crew needs it."""
        manifest = self.manifest | {"seed": record["seed"], "wave": record}
        strata = self.strata.assign(n=record["n"])
        return replace(self, manifest=manifest, strata=strata, sites=sites, variables=variables)

    def later_samples(self, records: Sequence[dict[str, Any]]) -> list[pd.DataFrame]:
        """The sites that these records of later waves lead to."""
        from stratawise.selection.later_waves import FirstWave, WaveRequest

        units, ground = self.units, self.read_ground() if self.geometry.grid else None
        sites, by_centres = self.sites, ground and self.manifest["format_version"] == 1
        if ground and by_centres:
            # Format 1 has whole cells, but keeps the sites within the ground that was drawn.
            inside = ground.boundary or shapely.box(*self.geometry.extent or ()).buffer(1e6)
            ground = replace(
                ground, patches=[inside - ground.excluded if ground.excluded else inside]
            )
            units = units.assign(**{PATCH: 0})
        design = self.strata, self.protocol.scheme, ground, sites, self.manifest["draw_key"]
        first = FirstWave(units, *design, self.manifest["origin"] == "drawn")
        found = first.followed_by(
            [WaveRequest(r["seed"], r["n"], r["reserves"], r["used"]) for r in records]
        )
        return [sample.drop(columns=[PATCH] if by_centres else []) for sample in found]

    def with_waves(self, waves: Sequence["Plan"]) -> "Plan":
        """All waves as one sample: its `order` and its probabilities are those of the whole."""
        if not waves:
            return self
        every, strata = (
            [self, *waves],
            self.strata.extended(np.sum([one.strata.n for one in waves], axis=0)),
        )
        sites = pd.concat(
            [one.sites.assign(wave=k) for k, one in enumerate(every, 1)], ignore_index=True
        )
        sites["order"] = sites.sort_values("role", kind="stable").groupby("stratum").cumcount() + 1
        rows = strata.rows_of(sites["stratum"])
        sites["inclusion_probability"] = (
            np.maximum(sites["order"], strata.n[rows]) / strata.size[rows]
        )
        variables = pd.concat([one.variables for one in every], ignore_index=True)
        manifest = self.manifest | {"waves": [one.manifest["wave"] for one in waves]}
        return replace(self, manifest=manifest, strata=strata, sites=sites, variables=variables)

    @property
    def composites(self) -> list[str]:
        """The lab samples that the sites are bulked into, if they are."""
        return list(self.sites.get("composite", pd.Series()).dropna().unique())

    @property
    def entries(self) -> pd.DataFrame:
        """All that a field file can speak of: the sites, and then any composites."""
        bulked = pd.DataFrame({"site_id": self.composites, "role": "composite"})
        return pd.concat([self.sites, bulked], ignore_index=True) if len(bulked) else self.sites
