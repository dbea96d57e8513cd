"""The soil mass of a stock with `soil_mass: densest`, which only the results can tell.

It is the most fine earth that any core has above the bottom of the target's depth (Verra's VM0042,
version 2.2, section 8.2.1.6). No core is extrapolated, and none is left out for being light. So
where a core that reaches the depth holds less than that in all, its mass is taken instead.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from stratawise.measurements.layer_results import Result
from stratawise.measurements.profiles import IncompleteError, Profile
from stratawise.measurements.target_derivation import TargetDerivation

# Each core's results by analyte, under its site.
Cores = Mapping[object, Mapping[str, Sequence[Result]]]


@dataclass(frozen=True)
class ReferenceMass:
    """In t/ha, the `densest` core down to the depth, and the `lightest` core in all its length."""

    densest: float
    lightest: float
    lightest_site: str

    @property
    def mass(self) -> float:
        """The mass in which the stocks are taken."""
        return min(self.densest, self.lightest)

    @classmethod
    def covering(cls, parts: Sequence["ReferenceMass"]) -> "ReferenceMass":
        """Return the one mass for several cores, or for several rounds."""
        lightest = min(parts, key=lambda part: part.lightest)
        densest = max(part.densest for part in parts)
        return cls(densest, lightest.lightest, lightest.lightest_site)


def reference_masses(rounds: Iterable[tuple[TargetDerivation, Cores]]) -> dict[str, ReferenceMass]:
    """Return the mass that all these rounds share, for each stock that asks for the densest."""
    of_cores: dict[str, list[ReferenceMass]] = {}
    for derivation, cores in rounds:
        for target in derivation.at_densest:
            for site, results in cores.items():
                # A core that does not reach the depth has no say.
                with suppress(IncompleteError):
                    core = _of_core(Profile(derivation, results), target, str(site))
                    of_cores.setdefault(target, []).append(core)
    return {target: ReferenceMass.covering(parts) for target, parts in of_cores.items()}


def _of_core(profile: Profile, target: str, site: str) -> ReferenceMass:
    to_depth, in_all = profile.core_masses(target)
    # A core that ends on rock counts as it is, whatever the reference mass.
    return ReferenceMass(to_depth, math.inf if profile.derivation.to_bedrock else in_all, site)


def with_reference_masses(
    derivation: TargetDerivation, masses: Mapping[str, ReferenceMass]
) -> TargetDerivation:
    """Return the derivation with these masses in place of `densest`."""
    targets = dict(derivation.targets)
    for name in masses.keys() & set(derivation.at_densest):
        stock = targets[name].stock
        assert stock is not None
        stock = stock.model_copy(update={"soil_mass": masses[name].mass})
        targets[name] = targets[name].model_copy(update={"stock": stock})
    return TargetDerivation(targets, derivation.to_bedrock)
