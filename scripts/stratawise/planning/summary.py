"""Put the figures of a design together into its summary."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from stratawise.allocation.sizes import real_sizes
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import Design, TwoWaves
from stratawise.planning.design_summary import (
    DesignSummary,
    FrameSummary,
    LimitSummary,
    OneWaveAlternative,
    SizedBy,
    WaveSummary,
)
from stratawise.planning.design_warnings import (
    beyond_prior_warnings,
    design_warnings,
    early_stop_warnings,
    input_warnings,
    missed_limit_warnings,
    skewness_warnings,
)
from stratawise.planning.expected_precision import (
    decision_curves,
    limit_summaries,
    precision_curve,
    simple_random_size,
    target_summaries,
    unstratified_variances,
)
from stratawise.planning.problem import DesignProblem
from stratawise.planning.rough_size import LARGE_SAMPLE
from stratawise.planning.size_range import open_sizes, sure_size


def summarise(
    design: Design, maps: SavedMaps, fingerprint: str, stamp: str, size_warning: str | None
) -> DesignSummary:
    """Return the summary of a design that was made from these maps and their frame.

    `fingerprint` is the digest of the design, and `stamp` that of its inputs. `size_warning` was
    given before the design was made.
    """
    problem = design.problem
    facts = maps.frame.facts
    limits = _limits(design)

    warnings = input_warnings(problem, maps) + design_warnings(design) + skewness_warnings(design)
    warnings += early_stop_warnings(design)
    if size_warning and design.final_n.sum() > LARGE_SAMPLE:
        warnings.append(size_warning)
    if _sized_by(problem) == "limits" and not design.assays:
        warnings += beyond_prior_warnings(design)
    if not design.waves:
        warnings += missed_limit_warnings(limits)

    return DesignSummary(
        fingerprint=fingerprint,
        n=int(design.n.sum()),
        cost=float(design.n @ design.sizing.cost + problem.allocation.overhead),
        strata=len(design.n),
        units=len(design.labels),
        sized_by=_sized_by(problem),
        spread_credit=problem.has_spread_credit,
        variance_estimator="local" if problem.protocol.neighbours else "classical",
        calibrated=problem.calibrated,
        strata_curve=design.stratification.curve,
        limits=limits,
        binding=list(dict.fromkeys(limit.target for limit in limits if limit.binding)),
        chance=None if design.chances is None else design.chances[-1],
        warnings=list(dict.fromkeys(warnings)),
        lack=facts.account.banner(facts.geometry.cell_area, facts.fillable),
        geometry=asdict(facts.geometry),
        frame=FrameSummary(account=facts.account.by_reason(), boundary_area=facts.boundary_area),
        stamp=stamp,
        **_model_based_fields(design),
        **_assay_fields(design),
    )


def _assay_fields(design: Design) -> dict[str, Any]:
    """Return the summary's fields for a design with a sensor, and else none."""
    if design.assays is None:
        return {}
    return {"assays": int(design.assays.n.sum()), "lab_alone": design.assays.lab_alone}


def _sized_by(problem: DesignProblem) -> SizedBy:
    """Return the name of the setting that decides the sample size."""
    allocation = problem.allocation
    if allocation.waves > 1:
        return "waves"
    if allocation.n or problem.selection.composites:
        return "n"
    if allocation.budget:
        return "budget"
    if allocation.assurance:
        return "assurance"
    return "limits"


def _as_one_wave(design: Design) -> Design:
    """Return the design with all the sites that are expected, as if they were a single wave."""
    return replace(design, n=design.final_n, waves=None)


def _limits(design: Design) -> list[LimitSummary]:
    """Return how the design fares against each of the config's limits, after all its waves."""
    if design.chances is None:
        return []
    return limit_summaries(
        _as_one_wave(design),
        chances=design.chances,
        decays=design.sizing.decays(design.n),
        fixed_size=_sized_by(design.problem) in ("n", "budget", "waves"),
    )


def _model_based_fields(design: Design) -> dict[str, Any]:
    """Return the summary's fields that need a model, less those that do not apply to the design."""
    problem = design.problem
    if not problem.is_modelled:
        return {"targets": {}}
    sized_by = _sized_by(problem)
    final = _as_one_wave(design)
    variances = unstratified_variances(final)
    fields: dict[str, Any] = {
        "targets": target_summaries(final, variances[None]),
        "decisions": decision_curves(final),
        "too_skewed": skewness_warnings(final) + early_stop_warnings(design),
        "simple_random_n": simple_random_size(final, variances, sized_by in ("n", "budget")),
        "precision_curve": precision_curve(final, variances[None]),
    }
    if sized_by == "limits" and problem.allocation.method == "bethel":
        fields["real_n"] = real_sizes(design.sizing).sum()
    if design.chances is not None and not design.waves:
        fields["open_sizes"] = open_sizes(design)
        fields["sure_n"] = sure_size(design)
    if design.waves:
        fields["waves"] = _wave_summary(design, design.waves)
    return fields


def _wave_summary(design: Design, waves: TwoWaves) -> WaveSummary:
    """Return the sizes and costs of the simulated surveys, beside those of a single wave."""
    allocation = design.problem.allocation
    totals = waves.sizes.sum(axis=1)
    chance_of_second = float(np.mean(totals > design.n.sum()))
    cost_of_sites = float(np.mean(waves.sizes @ design.sizing.cost))

    one_wave = None
    if waves.assured is not None:
        cost_in_one_wave = waves.assured @ design.sizing.cost
        saving = cost_in_one_wave - cost_of_sites
        one_wave = OneWaveAlternative(
            chance=allocation.wanted_chance,
            n=int(waves.assured.sum()),
            cost=cost_in_one_wave + allocation.overhead,
            break_even=saving / chance_of_second if chance_of_second else None,
        )

    low, high = np.quantile(totals, [0.1, 0.9]).round()
    return WaveSummary(
        expected_n=round(totals.mean()),
        range=(int(low), int(high)),
        chance_of_second=chance_of_second,
        second_sized_for=waves.chance,
        expected_cost=cost_of_sites + allocation.overhead * (1 + chance_of_second),
        assurance=one_wave,
    )
