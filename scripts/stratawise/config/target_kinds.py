"""What a target that is no plain mean can be combined with. Each refusal names the key at fault."""

from collections.abc import Mapping

from stratawise.config.choices import Allocation, Selection
from stratawise.config.survey import Estimation, Reporting
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError

# For each kind of target, the settings of `reporting` that have no meaning for it.
_UNREPORTABLE = {
    "ratio": ("thresholds", "co2e"),
    "classes": ("thresholds", "co2e", "action_levels"),
    "sensor": (),
}


def check_kinds(
    targets: Mapping[str, Target],
    allocation: Allocation,
    selection: Selection,
    estimation: Estimation,
    reporting: Reporting,
) -> None:
    """Refuse the settings under which one of these targets would have no sound estimate."""
    for name, target in targets.items():
        if target.kind is None:
            continue
        subject = f"`targets.{name}.{target.kind}`"
        if selection.method == "composite":
            raise StratawiseError(
                f"{subject} needs a result for each site, which composites do not give. Use "
                "`local_pivotal`.",
                key="selection.method",
            )
        if estimation.estimator == "regression":
            raise StratawiseError(
                f"{subject} has an estimator of its own. Use `plain`, and let the maps help "
                "through `selection: {method: balanced}`.",
                key="estimation.estimator",
            )
        if allocation.waves > 1 and target.needs_one_wave:
            raise StratawiseError(
                f"a survey with {subject} cannot be sized in two waves. Use `assurance: 0.9` in "
                "its place. `stratawise extend` still adds sites after a missed limit.",
                key="allocation.waves",
            )
        for key in _UNREPORTABLE[target.kind]:
            if name in getattr(reporting, key):
                text = f"has no meaning with {subject}. Take {name} out of it."
                raise StratawiseError(text, key=f"reporting.{key}")
