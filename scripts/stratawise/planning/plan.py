"""A sample with all that its estimates need, whether sealed or only rehearsed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.derivation import Measured, as_read, kinds_of, share_name
from stratawise.config.survey import Estimation
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.frame.geometry import Geometry, Ground
from stratawise.frame.unit_file import Units, in_memory
from stratawise.frame.variables import PATCH
from stratawise.methods.catalogue import Methods
from stratawise.planning.marked_sites import marked_sites
from stratawise.records.manifest import Manifest, WaveTerms
from stratawise.selection.schemes import SCHEMES

# In map units. A frame without a boundary is given one that lies this far out, and so cuts nothing.
_FAR_AWAY = 1e6


@dataclass(frozen=True)
class Plan:
    """`sites` has the columns of `sample.csv`, and `variables` the frame's variables at them.

    The units and the ground can be large, so they are read only when they are needed.
    """

    manifest: Manifest
    strata: StrataTable
    sites: pd.DataFrame
    variables: pd.DataFrame
    read_units: Callable[[], Units]
    read_ground: Callable[[], Ground]

    @property
    def name(self) -> str:
        """The name of the round."""
        return self.manifest.round

    @cached_property
    def geometry(self) -> Geometry:
        """Where the frame lies."""
        return Geometry.from_dict(self.manifest.geometry)

    @cached_property
    def units(self) -> Units:
        """Every unit of the frame, with its domain and its stratum."""
        return self.read_units()

    @property
    def targets(self) -> dict[str, str | None]:
        """All that has a mean, with its unit of measurement."""
        return {name: target.unit for name, target in self.definitions.items()}

    @cached_property
    def definitions(self) -> dict[str, Measured]:
        """All that has a mean: the targets, with the share of each class in place of `classes`."""
        definitions = {}
        for name, target in self.stated_targets.items():
            shares = [share_name(name, label) for label in target.labels]
            definitions.update(dict.fromkeys(shares or [name], target))
        return definitions

    @cached_property
    def stated_targets(self) -> dict[str, Measured]:
        """What each target is: how it is measured or derived, and of which kind."""
        measured = {}
        for name, target in self.manifest.protocol.targets.items():
            settings = {key: value for key, value in target.items() if key != "precision"}
            measured[name] = Measured(**settings)
        return measured

    @cached_property
    def measured(self) -> dict[str, Measured]:
        """How all that has a value at a site is measured, or derived from what is."""
        return as_read(self.stated_targets)

    @cached_property
    def protocol(self) -> SurveyProtocol:
        """The scheme of selection, the estimators and the methods that the plan fixed."""
        stored = self.manifest.protocol
        # Plans of format 1 say nothing of their intervals.
        estimation = Estimation.model_validate({"interval": "student"} | stored.estimation)
        protocol = SurveyProtocol(SCHEMES[stored.selection], bool(self.geometry.grid), estimation)
        protocol = replace(protocol, kinds=kinds_of(self.stated_targets))
        names = protocol.method_names(self.variance_estimators[0])
        return replace(protocol, sealed_methods=Methods.of_record(self.manifest.methods, **names))

    @property
    def methods(self) -> Methods:
        """The versions of the methods that the plan fixed."""
        return self.protocol.methods

    @property
    def variance_estimators(self) -> list[str]:
        """The variance estimators that suit this sample, with the one in force first."""
        return self.manifest.variance_estimators

    @property
    def waves(self) -> list[WaveTerms]:
        """The terms of the later waves whose sites this holds."""
        return self.manifest.waves

    @property
    def wave_terms(self) -> WaveTerms:
        """The terms of this plan, which is a later wave on its own."""
        assert self.manifest.wave is not None
        return self.manifest.wave

    @property
    def composites(self) -> list[str]:
        """The lab samples that the sites are bulked into, if they are."""
        return list(self.sites.get("composite", pd.Series()).dropna().unique())

    @property
    def entries(self) -> pd.DataFrame:
        """All that a field file can speak of: the sites, and then any composites."""
        if not self.composites:
            return self.sites
        composites = pd.DataFrame({"site_id": self.composites, "role": "composite"})
        return pd.concat([self.sites, composites], ignore_index=True)

    def wave(self, terms: WaveTerms, sites: pd.DataFrame, variables: pd.DataFrame) -> "Plan":
        """Return a later wave on its own, as its crew needs it."""
        manifest = self.manifest.with_keys(seed=terms.seed, wave=terms)
        strata = self.strata.assign(n=terms.n)
        return replace(self, manifest=manifest, strata=strata, sites=sites, variables=variables)

    def with_waves(self, waves: Sequence["Plan"]) -> "Plan":
        """Return all waves as one sample, with the `order` and the probabilities of the whole."""
        if not waves:
            return self
        all_waves = [self, *waves]
        strata = self.strata.extended(np.sum([wave.strata.n for wave in waves], axis=0))
        numbered = [wave.sites.assign(wave=number) for number, wave in enumerate(all_waves, 1)]
        sites = pd.concat(numbered, ignore_index=True)
        primary_first = sites.sort_values("role", kind="stable")
        sites["order"] = primary_first.groupby("stratum").cumcount() + 1
        stratum = strata.rows_of(sites["stratum"])
        # A reserve has the probability of the sample that ends with it.
        sample_size = np.maximum(sites["order"], strata.n[stratum])
        sites["inclusion_probability"] = sample_size / strata.size[stratum]
        variables = pd.concat([wave.variables for wave in all_waves], ignore_index=True)
        manifest = self.manifest.with_keys(waves=[wave.manifest.wave for wave in waves])
        return replace(self, manifest=manifest, strata=strata, sites=sites, variables=variables)

    def later_samples(self, waves: Sequence[WaveTerms]) -> list[pd.DataFrame]:
        """Return the sites that the terms of these later waves lead to."""
        from stratawise.selection.later_waves import FirstWave, WaveRequest

        units = self.units
        ground = self.read_ground() if self.geometry.grid else None
        has_whole_cells = ground is not None and self.manifest.format_version == 1
        if ground is not None and has_whole_cells:
            ground = _as_one_patch(ground)
            units = in_memory(units).assign(**{PATCH: 0})
        first = FirstWave(
            units,
            self.strata,
            self.protocol.scheme,
            ground,
            self.sites,
            self.manifest.draw_key,
            self.manifest.origin == "drawn",
            self.manifest.seed,
        )
        requests = [WaveRequest(wave.seed, wave.n, wave.reserves, wave.used) for wave in waves]
        samples = self.methods.draw.functions.later_waves(first, requests)
        samples = [
            marked_sites(sample, self.methods.by_role(), wave.seed, self.strata)
            for sample, wave in zip(samples, waves, strict=True)
        ]
        if has_whole_cells:
            return [sample.drop(columns=PATCH) for sample in samples]
        return samples


def _as_one_patch(ground: Ground) -> Ground:
    """Return the ground of a plan of format 1, whose whole cells may reach beyond its polygons."""
    patch = ground.boundary or shapely.box(*ground.geometry.extent or ()).buffer(_FAR_AWAY)
    if ground.excluded:
        patch = patch - ground.excluded
    return replace(ground, patches=[patch])
