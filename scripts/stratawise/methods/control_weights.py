"""How the strata of a control are weighted, when its change is taken off a project's."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ControlByOwnArea:
    """The control's change is that of its own ground."""

    def weights(
        self, project_shares: Mapping[str, float], control_of: Mapping[str, str]
    ) -> dict[str, float] | None:
        """Return None, which leaves each stratum of the control the weight of its area."""
        return None


@dataclass(frozen=True)
class ControlByProjectArea(ControlByOwnArea):
    """The control stands for the project's ground (Verra's VM0042 2.2, equations 70 and 71)."""

    def weights(
        self, project_shares: Mapping[str, float], control_of: Mapping[str, str]
    ) -> dict[str, float] | None:
        """Return for each control stratum the share of the project's area that it stands for.

        `control_of` has the control stratum of each project stratum. If one has none, return None.
        """
        if not project_shares.keys() <= control_of.keys():
            return None
        weights: dict[str, float] = {}
        for stratum, share in project_shares.items():
            control = control_of[stratum]
            weights[control] = weights.get(control, 0) + share
        return weights
