"""A design in figures."""

from dataclasses import replace
from typing import Any

import numpy as np

from stratawise.allocation.sizes import real_sizes
from stratawise.arrays import Floats
from stratawise.config.targets import FORMS, USUAL_POWER, WHOLE_AREA, Limit
from stratawise.errors import listing
from stratawise.planning.design import Design, TwoWaves
from stratawise.simulation.stratum_variances import stratum_moments

# Multiples of the sample size, about evenly spaced on a log scale.
_CURVE = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
# Such a stratum is usually an overlay's artefact, yet it takes sites.
_SLIVER = 1e-4
# Only to show what revisiting can gain, where no limit states one.
_USUAL_CORRELATION = 0.7


def summarise(design: Design) -> dict[str, Any]:
    summary = _with_waves(design, design.waves) if design.waves else _at_its_size(design)
    for k, decay in enumerate(design.sizing.decays(design.n) if summary["limits"] else ()):
        summary["limits"][k]["decay"] = decay
    return summary


def _at_its_size(design: Design) -> dict[str, Any]:
    problem, sizing, n = design.problem, design.sizing, design.n
    settings = problem.allocation
    summary: dict[str, Any] = {
        "n": int(n.sum()),
        "cost": float(n @ sizing.cost + settings.overhead),
        "strata": len(n),
        "units": len(design.labels),
        "sized_by": (settings.given("n", "budget", "assurance") or ["limits"])[0],
        "spread_credit": problem.has_credit,
        "variance_estimator": "local" if problem.protocol.neighbours else "classical",
        "calibrated": problem.calibrated,
        "strata_curve": design.stratification.trace,
        "targets": {},
        "limits": [],
        "binding": [],
        "chance": None if design.chances is None else design.chances[-1],
        "warnings": _warnings(design),
    }
    if problem.selection.composites:
        summary["sized_by"] = "n"
    if not problem.is_modelled:
        return summary
    variance = _unstratified(design)
    size, errors = len(design.labels), sizing.standard_errors(n)
    mean = sizing.moments.pooled(sizing.strata_of(None))[0]
    random = variance[None] * (1 / n.sum() - sizing.finite / size)
    for j, name in enumerate(problem.population.surfaces):
        summary["targets"][name] = {
            "unit": problem.targets[name].unit,
            "mean": mean[j],
            "sd": np.sqrt(variance[None][j]),
            "se": errors[j],
            "cv": errors[j] / abs(mean[j]) if mean[j] else None,
            "design_effect": errors[j] ** 2 / random[j] if random[j] > 0 else None,
            "detectable_change": _detectable_change(design, name, j),
        }
    use = sizing.constraint_ratio(n)
    # Simple random sampling is held to the limits, or to what a fixed sample makes of them.
    goal = sizing.allowed(n) * (np.sqrt(use.max()) if summary["sized_by"] in ("n", "budget") else 1)
    needed: dict[int | None, float] = {}
    for k, need in enumerate(sizing.requirements):
        units = sizing.moments.size[sizing.strata_of(need.domain)].sum()
        spread = variance[need.domain][need.column]
        sites = spread / (goal[k] ** 2 + sizing.finite * spread / units) if spread else 0
        needed[need.domain] = max(needed.get(need.domain, 0), np.ceil(sites - 1e-9))
    if design.chances is not None:
        summary["limits"] = _limits(design, design.chances, summary["sized_by"] in ("n", "budget"))
    summary["decisions"], summary["too_skewed"] = _decisions(design), _skew_warnings(design)
    summary["warnings"] += summary["too_skewed"]
    summary["binding"] = _binding(summary["limits"])
    # With domains, the rival is a simple random sample in each of them.
    summary["simple_random_n"] = int(max(needed.pop(None, 0), sum(needed.values()), 2))
    summary["precision_curve"] = _precision_curve(design, variance[None])
    if summary["sized_by"] == "limits" and settings.method == "bethel":
        summary["real_n"] = real_sizes(sizing).sum()
    if missed := [
        x["target"] + ("" if x["domain"] == WHOLE_AREA else f" in domain {x['domain']}")
        for x in summary["limits"]
        if not x["met"]
    ]:
        summary["warnings"].append(
            f"This sample is not expected to meet the limit for {listing(missed)}. Leave the "
            "sample size open to find one that does."
        )
    return summary


def _with_waves(design: Design, waves: TwoWaves) -> dict[str, Any]:
    """The precision is that of both waves, and `n` and `cost` are those of the first."""
    overhead, price, first = design.problem.allocation.overhead, design.sizing.cost, design.n
    final = replace(design, n=design.final_n, waves=None)
    summary = _at_its_size(final)
    if design.chances is not None:
        summary["limits"] = _limits(final, design.chances, fixed_size=True)
        summary["binding"] = _binding(summary["limits"])
    totals = waves.sizes.sum(axis=1)
    second, paid = float(np.mean(totals > first.sum())), float(np.mean(waves.sizes @ price))
    figures = {
        "expected_n": round(totals.mean()),
        "range": np.quantile(totals, [0.1, 0.9]).round().astype(int),
        "chance_of_second": second,
        "second_sized_for": waves.chance,
        "expected_cost": paid + overhead * (1 + second),
        "assurance": None,
    }
    if waves.assured is not None:
        figures["assurance"] = {
            "chance": design.problem.allocation.wanted_chance,
            "n": int(waves.assured.sum()),
            "cost": waves.assured @ price + overhead,
            "break_even": (waves.assured @ price - paid) / second if second else None,
        }
    summary.pop("real_n", None)
    own = {"n": int(first.sum()), "cost": float(first @ price + overhead), "sized_by": "waves"}
    return summary | own | {"waves": figures, "warnings": _warnings(design) + summary["too_skewed"]}


def _binding(limits: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(one["target"] for one in limits if one["binding"]))


def _limits(design: Design, chances: Floats, fixed_size: bool) -> list[dict[str, Any]]:
    """A limit binds if it is the tightest of its domain and would fail with a site less."""
    sizing, n, entries = design.sizing, design.n, []
    program, plain = sizing.program(n), replace(sizing, tightening=1.0)
    use, own_use, allowed = program.constraint_ratio(n), plain.constraint_ratio(n), plain.allowed(n)
    spare = n > sizing.low
    rise = (program.coefficients[spare] / (n * (n - 1.0))[spare, None]).max(axis=0, initial=0)
    for k, need in enumerate(sizing.requirements):
        error = sizing.standard_errors(n, need.domain)[need.column]
        centre = sizing.moments.pooled(sizing.strata_of(need.domain))[0][need.column]
        rivals = [fixed_size or other.domain == need.domain for other in sizing.requirements]
        tightest = use[k] >= 0.98 * use[rivals].max()
        entries.append(
            {
                "target": need.target,
                "domain": need.domain_name,
                "limit": need.limit.model_dump(exclude_none=True),
                "mean": centre,
                "se": error,
                "cv": error / abs(centre) if centre else None,
                **{
                    form: need.limit.value * error / allowed[k] if form == need.limit.form else None
                    for form in FORMS[2:]
                },
                "met": bool(own_use[k] <= 1 + 1e-9),
                "binding": bool(tightest and (fixed_size or use[k] + rise[k] > 0.98)),
                "chance": chances[k],
            }
        )
    return entries


def _detectable_change(design: Design, name: str, column: int) -> dict[str, float]:
    """In the whole area, by two rounds of this design."""
    sizing, own = design.sizing, design.problem.targets[name].precision
    own = own if own and own.change else None
    strata, error = sizing.strata_of(None), sizing.standard_errors(design.n)[column]
    terms = {
        "power": own.wanted_power if own else USUAL_POWER,
        "confidence": own.confidence if own else 0.95,
    }
    correlation = (own and own.correlation) or _USUAL_CORRELATION
    new, same = (
        error
        * Limit(change=1, correlation=one, **terms).in_standard_errors(
            sizing.degrees_in(strata, design.n)
        )
        for one in (0, correlation)
    )
    same /= np.sqrt(sizing.calibrated_share(strata, column))
    return terms | {"new_sites": new, "same_sites": same, "correlation": correlation}


def _decisions(design: Design) -> list[dict[str, Any]]:
    """For each verdict and chance, how far the true mean must lie from the action level."""
    chances, found = np.linspace(0.005, 0.995, 100), []
    for need, outcome in zip(design.sizing.requirements, design.outcomes, strict=False):
        confidence = need.limit.confidence if need.limit.difference else 0.95
        distances = {
            verdict: -side * np.quantile(outcome.overshoot(confidence, side), chances)
            for verdict, side in (("below", 1), ("above", -1))
        }
        facts = {"target": need.target, "domain": need.domain_name, "confidence": confidence}
        if np.isfinite(distances["below"]).all():
            found.append(
                facts | {"difference": need.limit.difference, "chance": chances} | distances
            )
    return found


def _skew_warnings(design: Design) -> list[str]:
    return [
        f"{design.sizing.requirements[k]} is too skewed for this number of sites: a one-sided 95% "
        f"limit of its mean would hold in only {coverage:.0%} of surveys. "
        + (
            f"About {sites:,} sites would do."
            if sites
            else "No number of sites that was tried would do."
        )
        for k, (coverage, sites) in design.unsafe.items()
    ]


def _unstratified(design: Design) -> dict[int | None, Floats]:
    """Each target's variance in the whole area and in each domain."""
    problem, population = design.problem, design.problem.population
    rows = np.arange(len(population))
    variances: dict[int | None, Floats] = {}
    scopes: list[tuple[Any, list[int | None]]] = [(np.zeros(len(rows), np.int8), [None])]
    if population.domain_names != [WHOLE_AREA]:
        scopes.append((population.domain, list(range(len(population.domain_names)))))
    for labels, keys in scopes:
        moments = stratum_moments(population, rows, labels, problem.realisations)
        variances |= dict(zip(keys, replace(design.sizing, moments=moments).variance, strict=True))
    return variances


def _precision_curve(design: Design, variance: Floats) -> list[dict[str, Any]]:
    """Standard errors if the whole sample were smaller or larger, beside those of a random one."""
    sizing, names = design.sizing, list(design.problem.population.surfaces)
    points = {}
    for factor in _CURVE:
        n = np.clip(design.n * factor, np.minimum(sizing.low, design.n), sizing.high)
        share = max(1 / n.sum() - sizing.finite / len(design.labels), 0)
        points[n.sum()] = {
            "n": n.sum(),
            "se": dict(zip(names, sizing.standard_errors(n), strict=True)),
            "simple_random_se": dict(zip(names, np.sqrt(variance * share), strict=True)),
        }
    return list(points.values())


def _warnings(design: Design) -> list[str]:
    problem, warnings = design.problem, []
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
    if problem.strata.take_all and not design.stratification.table["take_all"].any():
        warnings.append(
            f"strata.take_all: no unit meets `{problem.strata.take_all}`, so none is visited for "
            "certain. Check the condition."
        )
    census = (design.n >= design.sizing.moments.size) & design.sizing.finite
    if single := int(((design.n == 1) & ~census).sum()):
        warnings.append(
            f"{single} strata have one site, and are paired for the variance. The reported "
            "standard error will then overstate the true one. To avoid that, raise "
            "`allocation.min_per_stratum` to 2."
        )
    area, names = design.sizing.moments.size, design.strata.names
    if problem.protocol.scheme.bulked and np.ptp(area) > 0.02 * area.mean():
        warnings.append(
            f"The strata differ in area by up to {np.ptp(area) / area.mean():.0%}, but count "
            "equally in a composite. A finer `frame.resolution` evens them out."
        )
    if problem.population.grid and (slivers := area < _SLIVER * area.sum()).any():
        warnings.append(
            f"Stratum {listing(names[slivers])} covers under {_SLIVER:.2%} of the ground, and "
            f"still takes {design.n[slivers].sum()} sites. If it is only a sliver between two "
            "borders, mend the polygons or use `strata.merge`."
        )
    if (count := problem.strata.count) != "auto" and problem.strata.method != "cross":
        made = design.stratification.table.query("not take_all").groupby("domain").size()
        if len(made) and made.min() < count:
            warnings.append(
                f"strata.count: {count} were asked for, but {made.min()} were made: the variables "
                "have too few distinct values, or more strata would cost sites. The design is "
                "valid; `count: auto` ends this warning."
            )
    return warnings
