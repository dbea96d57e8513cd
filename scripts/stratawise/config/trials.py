"""The designs that a comparison tries: each candidate at each number of strata."""

from dataclasses import dataclass
from typing import Any

from stratawise.config.choices import Allocation, Candidate, Selection, Strata
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError


@dataclass(frozen=True)
class Trial:
    design: str
    config: Config


def trials(config: Config) -> dict[str, Trial]:
    """By the names of their files. The first sets the size at which all are compared."""
    settings, random = config.compare, Selection(method="random")
    if not (settings.truth or config.modelled):
        raise StratawiseError(
            "there is no model to simulate from. Name, for a target, the frame "
            "variable that holds its true values.",
            key="compare.truth",
        )
    assured = {"waves": 1, "assurance": config.allocation.wanted_chance}
    candidates = settings.designs or {
        "study": Candidate(),
        **({} if config.selection.method == "random" else {"random": Candidate(selection=random)}),
        **(
            {"one_wave": Candidate(allocation=config.allocation.model_copy(update=assured))}
            if config.allocation.waves > 1
            else {}
        ),
        "simple_random": Candidate(
            strata=Strata(method="none"),
            allocation=Allocation(**config.allocation.model_dump(include={"n", "assurance"})),
            selection=random,
        ),
    }
    found = {}
    for name, candidate in candidates.items():
        design = config.with_candidate(candidate)
        if settings.sizes and not design.is_sized:
            design = design.model_copy(update=fixed_size(design, max(settings.sizes)))
        design.require_size()
        counted = settings.counts and design.strata.method not in ("given", "none")
        for count in settings.counts if counted else [design.strata.count]:
            strata = design.strata.model_copy(update={"count": count})
            found[f"{name}-{count}"] = Trial(name, design.model_copy(update={"strata": strata}))
    return found


def fixed_size(choices: Any, n: int) -> dict[str, Any]:
    """The sections that give a design, or its config, a fixed number of sites."""
    fixed = {"n": n, "budget": None, "assurance": None, "waves": 1}
    allocation = choices.allocation.model_copy(update=fixed)
    selection = choices.selection.model_copy(update={"composites": None})
    return {"allocation": allocation, "selection": selection}
