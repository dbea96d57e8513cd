"""The warnings that go with a design: about its frame, its maps, its strata and its size."""

import numpy as np

from stratawise.config.derivation import is_share
from stratawise.config.precision import WHOLE_AREA
from stratawise.errors import listing
from stratawise.estimation.statistics import SKEWED_VALUES
from stratawise.models.mapping import negative_predictions, unused_covariates
from stratawise.models.saved_maps import SavedMaps
from stratawise.planning.design import Design
from stratawise.planning.design_summary import LimitSummary
from stratawise.planning.problem import DesignProblem

# A stratum with a smaller share of the ground is usually an overlay's artefact, yet takes sites.
_SLIVER_SHARE = 1e-4
# A composite weighs its strata equally, so their areas should differ by no more than this share.
_AREA_TOLERANCE = 0.02
# A design that takes more than this many times the sites of a simple random sample must say why.
_MOST_OVER_SIMPLE_RANDOM = 1.2
# With fewer points, a prior leaves a variance open by a factor of about two.
_SMALL_PRIOR = 50


def input_warnings(problem: DesignProblem, maps: SavedMaps) -> list[str]:
    """Return the warnings about the frame, and then those about each fitted model and its map."""
    facts = maps.frame.facts
    population = problem.population
    coverage_warning = facts.account.coverage_warning(facts.geometry.cell_area, facts.fillable)
    filling_warning = facts.account.filling_warning(facts.geometry.cell_area)
    of_frame = (coverage_warning, filling_warning, *facts.doubts, *facts.notes)
    warnings = [text for text in of_frame if text]
    for name, target in problem.targets.items():
        if name not in maps.records:
            # A map that was made elsewhere has no fitted model.
            continue
        record = maps.records[name]
        warnings += record["warnings"]
        if target.classes:
            continue
        warnings += negative_predictions(
            f"targets.{name}",
            # Where the prior's least value is unknown, the map may well be negative.
            -1 if target.ratio else record.get("least_value", -1),
            population.surfaces[name].prediction,
            population.share,
        )
        warnings += unused_covariates(name, target, maps.frame)
    if any(target.needs_one_wave for target in problem.targets.values()):
        # A model knows nothing of the study, and its advice must not lead to a refusal.
        return [text.replace("`allocation.waves: 2`", "`stratawise extend`") for text in warnings]
    return warnings


def design_warnings(design: Design) -> list[str]:
    """Return the warnings about the design's settings, its strata and their sites."""
    return [
        *_optimistic_variances(design.problem),
        *_unmet_take_all(design),
        *_single_site_strata(design),
        *_unequal_composite_strata(design),
        *_slivers(design),
        *_useless_sensor(design),
        *_fewer_strata_than_asked(design),
    ]


def skewness_warnings(design: Design) -> list[str]:
    """Return a warning for each mean whose confidence limits will fail too often."""
    warnings = []
    for limit in design.undercovered:
        if is_share(limit.requirement.target):
            # A class has limits of its own, which hold however rare it is.
            continue
        if limit.enough_sites:
            remedy = f"About {limit.enough_sites:,} sites would do."
        else:
            remedy = "No number of sites that was tried would do."
        warnings.append(
            f"{limit.requirement} is too skewed for this number of sites: a one-sided 95% "
            f"limit of its mean would hold in only {limit.coverage:.0%} of surveys. {remedy}"
        )
    return warnings


def early_stop_warnings(design: Design) -> list[str]:
    """Warn of two waves for a skewed target, whose survey ends soonest when it misses most."""
    if design.waves is None:
        return []
    warnings = []
    for name in dict.fromkeys(requirement.target for requirement in design.sizing.requirements):
        prior = design.problem.population.surfaces[name].errors.prior
        if prior is not None and prior.skewness >= SKEWED_VALUES:
            warnings.append(
                f"{name} is skewed, and two waves take fewest sites just when they miss its high "
                "values. If the ground has hot spots, an upper 95% limit may hold in only 85% of "
                "surveys. If a verdict rests on it, use `allocation.assurance` in place of `waves`."
            )
    return warnings


def beyond_prior_warnings(design: Design) -> list[str]:
    """Warn if the design takes far more sites than the prior's own values would call for."""
    sites_by_target = _simple_random_sites_by_prior(design)
    n = int(design.n.sum())
    has_fewest_sites = (design.n <= design.sizing.low).all()
    if not sites_by_target or has_fewest_sites:
        return []
    target = max(sites_by_target, key=lambda name: sites_by_target[name])
    if n <= _MOST_OVER_SIMPLE_RANDOM * sites_by_target[target]:
        return []
    prior = design.problem.population.surfaces[target].errors.prior
    assert prior is not None
    reason = "the map has ground that differs more than the prior's points do"
    if prior.points < _SMALL_PRIOR:
        reason = f"{prior.points} prior points leave much open"
    return [
        f"The design has {n:,} sites, though by the prior's own values a simple random sample of "
        f"{sites_by_target[target]:,.0f} would do. The model expects more variation, because "
        f"{reason}. If you trust the prior more than the model, set `allocation.n` to that number."
    ]


def _simple_random_sites_by_prior(design: Design) -> dict[str, float]:
    """Return the sites that each limit would take by its prior's mean and variance alone.

    There are none if any limit lacks a prior, or is that of a domain, which a prior may miss.
    """
    sizing = design.sizing
    sites = {}
    for requirement in sizing.requirements:
        prior = design.problem.population.surfaces[requirement.target].errors.prior
        if prior is None or requirement.domain is not None:
            return {}
        error = requirement.limit.standard_error(prior.mean, design.n.sum() - 1)
        finite_correction = sizing.finite * prior.sd**2 / sizing.moments.size.sum()
        sites[requirement.target] = float(np.ceil(prior.sd**2 / (error**2 + finite_correction)))
    return sites


def missed_limit_warnings(limits: list[LimitSummary]) -> list[str]:
    """Return a warning if the sample is not expected to meet some of the limits."""
    missed = []
    for limit in limits:
        if not limit.met:
            where = "" if limit.domain == WHOLE_AREA else f" in domain {limit.domain}"
            missed.append(limit.target + where)
    if not missed:
        return []
    return [
        f"This sample is not expected to meet the limit for {listing(missed)}. Leave the "
        "sample size open to find one that does."
    ]


def _optimistic_variances(problem: DesignProblem) -> list[str]:
    """Warn of each target whose settings understate the variance within strata."""
    warnings = []
    for name, target in problem.targets.items():
        if target.stratum_variance != "model":
            warnings.append(
                f"targets.{name}: `stratum_variance: {target.stratum_variance}` usually promises "
                "more precision than the survey delivers. Use it for comparison only."
            )
        elif target.prediction and not target.variance and problem.population.continuous:
            warnings.append(
                f"targets.{name}: with no `variance`, {target.prediction} is taken for the true "
                "values. If it is a prediction, the survey will be less precise than expected: "
                "give its error `variance`."
            )
    return warnings


def _useless_sensor(design: Design) -> list[str]:
    """Warn if the best design with a sensor sends every site to the lab."""
    if design.assays is None or (design.assays.n < design.n).any():
        return []
    reason = "The lab alone is cheaper than any mix with the sensor"
    if design.assays.lab_alone is None:
        reason = "At these costs and this number of sites the sensor gains nothing"
    return [
        f"{reason}, so every site is assayed and no reading is needed. Take `sensor` out of the "
        "config, and add its `assay_cost` to `allocation.cost`."
    ]


def _unmet_take_all(design: Design) -> list[str]:
    """Warn if the condition for take-all units holds for none."""
    condition = design.problem.strata.take_all
    if not condition or design.stratification.table["take_all"].any():
        return []
    return [
        f"strata.take_all: no unit meets `{condition}`, so none is visited for "
        "certain. Check the condition."
    ]


def _single_site_strata(design: Design) -> list[str]:
    """Warn of strata with one site, unless that site is the stratum's only unit."""
    is_census = (design.n >= design.sizing.moments.size) & design.sizing.finite
    count = int(((design.n == 1) & ~is_census).sum())
    if not count:
        return []
    return [
        f"{count} strata have one site, and are paired for the variance. The reported "
        "standard error will then overstate the true one. To avoid that, raise "
        "`allocation.min_per_stratum` to 2."
    ]


def _unequal_composite_strata(design: Design) -> list[str]:
    """Warn if strata of different areas each give one aliquot to a composite."""
    area = design.sizing.moments.size
    are_unequal = np.ptp(area) > _AREA_TOLERANCE * area.mean()
    if not (design.problem.protocol.scheme.bulked and are_unequal):
        return []
    return [
        f"The strata differ in area by up to {np.ptp(area) / area.mean():.0%}, but count "
        "equally in a composite. A finer `frame.resolution` evens them out."
    ]


def _slivers(design: Design) -> list[str]:
    """Warn of strata that cover next to none of the ground."""
    area = design.sizing.moments.size
    is_sliver = area < _SLIVER_SHARE * area.sum()
    if not (design.problem.population.grid and is_sliver.any()):
        return []
    names = listing(design.strata.names[is_sliver])
    return [
        f"Stratum {names} covers under {_SLIVER_SHARE:.2%} of the ground, and "
        f"still takes {design.n[is_sliver].sum()} sites. If it is only a sliver between two "
        "borders, mend the polygons or use `strata.merge`."
    ]


def _fewer_strata_than_asked(design: Design) -> list[str]:
    """Warn if a domain has fewer strata than `strata.count` asks for."""
    settings = design.problem.strata
    if settings.count == "auto" or settings.method == "cross":
        return []
    counts = design.stratification.table.query("not take_all").groupby("domain").size()
    if counts.empty or counts.min() >= settings.count:
        return []
    return [
        f"strata.count: {settings.count} were asked for, but {counts.min()} were made: the "
        "variables have too few distinct values, or more strata would cost sites. The design is "
        "valid; `count: auto` ends this warning."
    ]
