"""The designs that a comparison tries: each candidate at each number of strata."""

from dataclasses import dataclass
from typing import Any, Protocol

from stratawise.config.choices import Allocation, Candidate, Selection, Strata
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError


@dataclass(frozen=True)
class Trial:
    """The name of a design under comparison, and the study with that design at one strata count."""

    design: str
    config: Config


def trials(config: Config) -> dict[str, Trial]:
    """Return the trials by the names of their files.

    The first trial sets the sample size at which all are compared.
    """
    compare = config.compare
    for name, target in config.targets.items():
        if target.kind and not target.ratio:
            raise StratawiseError(
                "designs are compared on plain means only. Take this key out for the comparison, "
                "or compare the design reports of two configs.",
                key=f"targets.{name}.{target.kind}",
            )
    if not (compare.truth or config.modelled):
        raise StratawiseError(
            "there is no model to simulate from. Name, for a target, the frame "
            "variable that holds its true values.",
            key="compare.truth",
        )
    candidates = compare.designs or _default_candidates(config)
    trials_by_name = {}
    for name, candidate in candidates.items():
        study = config.with_candidate(candidate)
        if compare.sizes and not study.is_sized:
            study = study.model_copy(update=fixed_size(study, max(compare.sizes)))
        study.require_size()
        takes_count = study.strata.method not in ("given", "none")
        counts = compare.counts if compare.counts and takes_count else [study.strata.count]
        for count in counts:
            strata = study.strata.model_copy(update={"count": count})
            trial = Trial(name, study.model_copy(update={"strata": strata}))
            trials_by_name[f"{name}-{count}"] = trial
    return trials_by_name


def _default_candidates(config: Config) -> dict[str, Candidate]:
    """Return the study's design, and the plainer designs that show what its choices gain."""
    allocation = config.allocation
    at_random = Selection(method="random")
    candidates = {"study": Candidate()}
    if config.selection.method != "random":
        candidates["random"] = Candidate(selection=at_random)
    if allocation.waves > 1:
        one_wave = allocation.model_copy(update={"waves": 1, "assurance": allocation.wanted_chance})
        candidates["one_wave"] = Candidate(allocation=one_wave)
    candidates["simple_random"] = Candidate(
        strata=Strata(method="none"),
        allocation=Allocation(n=allocation.n, assurance=allocation.assurance),
        selection=at_random,
    )
    return candidates


class _SizedChoices(Protocol):
    """A config, or a stage's slice of it, with the sections that may set the sample size."""

    @property
    def allocation(self) -> Allocation: ...

    @property
    def selection(self) -> Selection: ...


def fixed_size(choices: _SizedChoices, n: int) -> dict[str, Any]:
    """Return the sections that give a design `n` sites, as an `update` for `model_copy`."""
    fixed = {"n": n, "budget": None, "assurance": None, "waves": 1}
    allocation = choices.allocation.model_copy(update=fixed)
    selection = choices.selection.model_copy(update={"composites": None})
    return {"allocation": allocation, "selection": selection}
