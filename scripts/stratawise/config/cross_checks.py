"""Checks of settings against those in other sections of the config. Each names the key at fault."""

from collections.abc import Collection, Mapping

from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.derivation import check_derivations
from stratawise.config.inputs import Frame, Prior
from stratawise.config.precision import FORMS
from stratawise.config.survey import Estimation
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, suggest

# Columns of the field files and of the observations, where each target has a column too.
_RESERVED_NAMES = ("site_id", "status", "x", "y", "stratum", "role", "remarks")
# Methods whose strata, and so their names, are known before the design is made.
_STRATA_KNOWN_BEFOREHAND = ("given", "cross", "none")
# Methods that make their strata from the targets' predictions, unless `by` names variables.
_STRATA_FROM_PREDICTIONS = ("optimal", "bounds", "atomic", "cum_root_f", "kmeans")
# What to do about a target that needs a prior and has none, by its kind.
_WITHOUT_PRIOR = {
    None: "its model is fitted to earlier measurements. Add `prior`, or name the frame variable "
    "that predicts it in `prediction`.",
    "ratio": "a ratio is sized from earlier measurements of both its parts. Add `prior`, or set "
    "`allocation.n` in place of the limit.",
    "classes": "a limit on a class needs a `prior` with labels, or a `map` and how much of it you "
    "expect to be right, such as `accuracy: 0.8`.",
}


def check_targets(targets: Mapping[str, Target], frame: Frame, prior: Prior | None) -> None:
    """Refuse targets whose names clash, or that need something which the study lacks."""
    if len({name.casefold() for name in targets}) < len(targets):
        raise StratawiseError("two names differ only in letter case. Rename one.", key="targets")
    if "assay" in targets and any(target.sensor for target in targets.values()):
        text = "that name is reserved beside a `sensor`. Choose another."
        raise StratawiseError(text, key="targets.assay")
    for name, target in targets.items():
        _check_target(name, target, frame, prior)
    check_derivations(targets, "targets")


def _check_target(name: str, target: Target, frame: Frame, prior: Prior | None) -> None:
    key = f"targets.{name}"
    if name.casefold() in _RESERVED_NAMES:
        raise StratawiseError("that name is reserved. Choose another.", key=key)
    wants_default_covariates = target.learns and target.covariates is None
    if wants_default_covariates and frame.table and not frame.covariates:
        raise StratawiseError(
            "name the list's columns that it may use, or `[]` for none.", key=f"{key}.covariates"
        )
    if target.needs_prior and not prior:
        raise StratawiseError(_WITHOUT_PRIOR.get(target.kind, _WITHOUT_PRIOR[None]), key=key)
    if target.ratio:
        _check_ratio(target, frame, key)
    if target.precision and target.precision.domains and not frame.domain:
        raise StratawiseError("needs `frame.domain`.", key=f"{key}.precision.domains")


def _check_ratio(target: Target, frame: Frame, key: str) -> None:
    """Refuse a ratio that no design can be sized for."""
    if target.column:
        text = "a ratio has two columns. Name them in `field.analytes`."
        raise StratawiseError(text, key=f"{key}.column")
    precision = target.precision
    if precision and frame.domain and precision.given("domains", *FORMS):
        raise StratawiseError(
            "a ratio can be sized for the whole area only, since each domain has a ratio and a "
            "divisor of its own. Put the limit under `overall`.",
            key=f"{key}.precision",
        )


def not_a_target(name: str, targets: Collection[str], key: str) -> StratawiseError:
    """Return the error for a name, given under `key`, that is none of the targets."""
    return StratawiseError(f'"{name}" is not a target. {suggest(name, targets)}', key=key)


def check_costs(allocation: Allocation, strata: Strata) -> None:
    """Refuse costs by stratum for strata that have no names yet."""
    if isinstance(allocation.cost, dict) and strata.method not in _STRATA_KNOWN_BEFOREHAND:
        raise StratawiseError(
            "costs by stratum need strata that are known beforehand. Name a frame variable "
            "that holds each unit's cost instead.",
            key="allocation.cost",
        )


def check_estimators(estimation: Estimation, selection: Selection, has_model: bool) -> None:
    """Refuse an estimator that does not suit the sample, or that has nothing to work with."""
    if estimation.variance == "local" and selection.method not in ("local_pivotal", "balanced"):
        raise StratawiseError(
            "the local variance understates the error of a sample that "
            "is not spread. Use `classical`, or `selection: {method: local_pivotal}`.",
            key="estimation.variance",
        )
    is_regression = estimation.estimator == "regression"
    if estimation.covariates and not is_regression:
        raise StratawiseError("needs `estimator: regression`.", key="estimation.covariates")
    has_regressors = has_model or bool(estimation.covariates)
    if is_regression and (selection.method == "composite" or not has_regressors):
        raise StratawiseError(
            "needs a modelled target or `covariates`, and sites that are not bulked.",
            key="estimation.estimator",
        )


def check_composites(
    selection: Selection, strata: Strata, allocation: Allocation, frame: Frame
) -> None:
    """Refuse a design whose sites cannot be bulked, one of each stratum, with equal weights."""
    if not strata.equal_area or strata.count == "auto" or frame.domain:
        raise StratawiseError(
            "composites need `strata: {method: geographic, "
            "equal_area: true, count: N}` and no domains.",
            key="selection.method",
        )
    if allocation.method not in ("equal", "bethel") or strata.take_all:
        raise StratawiseError("composites need `equal`, and no take-all.", key="allocation.method")
    if selection.composites and allocation.given("n", "budget", "assurance"):
        raise StratawiseError(
            "`allocation` sets the size too. Keep one.", key="selection.composites"
        )


def check_waves(allocation: Allocation, selection: Selection) -> None:
    """Refuse a fixed number of composites in a survey of two waves."""
    if selection.composites and allocation.waves > 1:
        raise StratawiseError(
            "with two waves the results set it. Remove it.", key="selection.composites"
        )


def check_design_without_limits(allocation: Allocation) -> None:
    """Refuse the settings that aim at a limit, in a study whose targets have none."""
    text = "needs a target with a `precision`."
    if allocation.assurance:
        raise StratawiseError(text, key="allocation.assurance")
    if allocation.waves > 1:
        raise StratawiseError(text, key="allocation.waves")


def check_design_without_models(strata: Strata, allocation: Allocation) -> None:
    """Refuse the methods that work on predictions, if no variable stands in for these."""
    if strata.by:
        return
    if strata.method in _STRATA_FROM_PREDICTIONS:
        raise StratawiseError(
            f"`{strata.method}` needs a modelled target, or variables in "
            "`by`. With neither, use `geographic`, `given` or `none`.",
            key="strata.method",
        )
    if allocation.method in ("neyman", "cost"):
        raise StratawiseError(
            f"`{allocation.method}` needs a modelled target, or a numeric "
            "variable in `strata.by` to stand in for it. Else use `proportional`.",
            key="allocation.method",
        )
