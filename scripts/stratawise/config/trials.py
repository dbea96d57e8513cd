"""The designs that a comparison tries: each candidate at each number of strata."""

from dataclasses import dataclass

from stratawise.config.sampling import Allocation, Candidate, Selection, Strata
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
    candidates = settings.designs or {
        "study": Candidate(),
        **({} if config.selection.method == "random" else {"random": Candidate(selection=random)}),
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
            design = with_size(design, max(settings.sizes))
        design.require_size()
        counted = settings.counts and design.strata.method not in ("given", "none")
        for count in settings.counts if counted else [design.strata.count]:
            strata = design.strata.model_copy(update={"count": count})
            found[f"{name}-{count}"] = Trial(name, design.model_copy(update={"strata": strata}))
    return found


def with_size(config: Config, n: int) -> Config:
    """The same design with a fixed number of sites."""
    allocation = config.allocation.model_copy(update={"n": n, "budget": None, "assurance": None})
    selection = config.selection.model_copy(update={"composites": None})
    return config.model_copy(update={"allocation": allocation, "selection": selection})
