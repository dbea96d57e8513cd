"""`estimate`: the estimates from a sample and its results."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.api.arguments import checked_allocation
from stratawise.api.class_columns import class_figures, class_positions, stated_classes
from stratawise.arrays import Flags, Floats
from stratawise.config.choices import Selection
from stratawise.config.derivation import Measured, kinds_of
from stratawise.config.load import validate_section
from stratawise.config.survey import Estimation, Reporting
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.ratio import ratio_sample
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.rows import Request, estimate_rows, ratio_figures, rows_table
from stratawise.estimation.sample import Sample
from stratawise.estimation.sensor_mean import sensor_rows, sensor_sample
from stratawise.estimation.visits import Visits, realised_sample
from stratawise.fieldwork.adoption import ASSAY_MARKS
from stratawise.frame.variables import as_classes, coordinates, numeric, variable
from stratawise.records.site_columns import ASSAY
from stratawise.selection.balance import Balance
from stratawise.selection.schemes import SCHEMES

# A site without a status is one that nothing is known of.
_STATUSES = ("", "sampled", "unreachable", "outside", "pending", "unused")


def estimate(
    sample: pd.DataFrame,
    allocation: pd.DataFrame,
    target: str,
    *,
    selection: str,
    continuous: bool = False,
    confidence: float = 0.95,
    quantiles: tuple[float, ...] = (),
    thresholds: tuple[float, ...] = (),
    lower_limit: bool = False,
    known_means: pd.DataFrame | None = None,
    per: str | None = None,
    classes: Iterable[object] | None = None,
    map: str | None = None,
    sensor: str | None = None,
    **estimation: Any,
) -> pd.DataFrame:
    """Return the estimates of a column of `sample`, with the columns of `estimates.csv`.

    `sample` has a `stratum`, and optionally a `status` and an `inclusion_probability`.
    `allocation` has each `stratum` and its `size`.
    `selection` says how the sample was drawn, which decides the variance. `lower_limit` adds the
    one-sided lower limit of the mean, for a verdict. `estimator="regression"` needs `known_means`,
    with a row for each stratum and a column for each covariate, which `sample` has too.
    With `per`, the mean is the total of `target` over the total of that column. With
    `classes`, the results are those labels, and `map` names a column with a map's label at each
    site. Areas are then in the unit of the strata's `size`. `sensor` names a column of readings at
    all sites; `target` then has results at those that were drawn at random for the lab. If a column
    `assay` marks those, any other results are left out.

    >>> sample = pd.DataFrame({"stratum": list("aabb"), "lead": [10, 14, 30, 38]})
    >>> strata = pd.DataFrame({"stratum": ["a", "b"], "size": [300, 100]})
    >>> rows = estimate(sample, strata, "lead", selection="random", continuous=True)
    >>> print(rows.loc[0, "statistic"], rows.loc[0, "estimate"], round(rows.loc[0, "se"], 3))
    mean 17.5 1.803
    """
    settings = validate_section(Estimation, estimation, "estimate")
    protocol = _protocol(selection, continuous, settings, has_known_means=known_means is not None)
    reporting = {
        "confidence": confidence,
        "quantiles": quantiles,
        "thresholds": {target: thresholds},
    }
    validate_section(Reporting, reporting, "estimate")

    table = checked_allocation(allocation).reset_index(drop=True)
    _check_one_estimator(per=per, classes=classes, sensor=sensor, known_means=known_means)
    if (per is not None or classes is not None) and (len(quantiles) or len(thresholds)):
        raise StratawiseError("ratios and classes have no quantiles or thresholds.", key="estimate")
    classes = stated_classes(classes)
    keys: dict[str, object] = {"classes": classes, "map": map, "sensor": sensor}
    if per is not None:
        keys["ratio"] = [target, per]
    definition = validate_section(Measured, keys, "estimate")
    protocol = replace(protocol, kinds=kinds_of({target: definition}))

    values = class_positions(sample, target, definition) if classes else _values(sample, target)
    divisors = None
    if per is not None:
        divisors = _values(sample, per)
        values[np.isnan(divisors)] = np.nan
    assays = values
    if sensor is not None:
        assays = _marked_assays(sample, target, values)
        values = _values(sample, sensor)

    sites = _sites(sample, values, table["stratum"])
    strata = _with_sample_sizes(table, sites)
    points = coordinates(sample, "selection") if protocol.neighbours else None
    visits = Visits.of(sites, strata, points)
    if protocol.scheme.balanced:
        visits = replace(visits, balance=Balance.of(sample).columns())
    if sensor is None:
        factors = strata.calibration.get(target) if settings.variance == "auto" else None
        weighted = realised_sample(strata, visits, values, protocol).calibrated(factors)
    else:
        weighted = sensor_sample(strata, visits, values, assays, protocol)
    for note in weighted.notes:
        warnings.warn(note, stacklevel=2)

    auxiliary = None
    if known_means is not None:
        _check_known_means_apply(weighted)
        auxiliary = _auxiliary(sample, sites["stratum"], known_means, settings)
    request = Request(
        variance_estimators=protocol.estimators(located=points is not None),
        finite=protocol.finite,
        confidence=confidence,
        quantiles=quantiles,
        thresholds=thresholds,
        skewed=protocol.skewed,
        lower_limit=lower_limit,
        auxiliary=auxiliary,
    )
    parts = _parts(strata, visits)
    if sensor is not None:
        rows = sensor_rows(weighted, parts, request)
    elif divisors is not None:
        ratios = ratio_sample(weighted, divisors)
        if not ratios.has_mean(ratios.inside):
            text = f"{per} adds up to zero or less, so there is no ratio."
            raise StratawiseError(text, key="per")
        rows = estimate_rows(ratios, parts, request, ratio_figures)
    elif classes:
        rows = estimate_rows(weighted, parts, request, class_figures(sample, values, definition))
    else:
        rows = estimate_rows(weighted, parts, request)
    return rows_table(rows, target)


def _check_one_estimator(**arguments: object) -> None:
    """Stop if more than one of these arguments is given, each of which chooses an estimator."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) > 1:
        raise StratawiseError(f"give `{given[0]}` or `{given[1]}`, not both.", key="estimate")


def _protocol(
    selection: str, continuous: bool, settings: Estimation, has_known_means: bool
) -> SurveyProtocol:
    """Return the protocol of these arguments, or stop if they do not go together."""
    method = validate_section(Selection, {"method": selection}, "estimate").method
    protocol = SurveyProtocol(SCHEMES[method], continuous, settings)
    if protocol.scheme.bulked:
        raise StratawiseError("composites need the workflow.", key="estimate")
    if (settings.estimator == "regression") != has_known_means:
        text = '`estimator="regression"` and `known_means` need each other.'
        raise StratawiseError(text, key="estimate")
    return protocol


def _values(sample: pd.DataFrame, target: str) -> Floats:
    """Return each site's result, or NaN where it has none."""
    # This raises an error if the column is absent.
    variable(sample.iloc[:0], target, "sample")
    is_measured = sample[target].notna()
    values = np.full(len(sample), np.nan)
    values[is_measured] = numeric(sample[is_measured], target, "sample")
    return values


def _marked_assays(sample: pd.DataFrame, target: str, results: Floats) -> Floats:
    """Return the results at the sites that a column `assay` marks, or all if there is none."""
    # The results may themselves be in a column of that name.
    if ASSAY not in sample or target == ASSAY:
        return results
    words = sample[ASSAY].astype("string").fillna("").str.strip().str.casefold()
    marks = words.str.removesuffix(".0").map(ASSAY_MARKS)
    if marks.isna().any():
        unclear = words[marks.isna()].iloc[0]
        raise StratawiseError(f'"{unclear}" in {ASSAY} is neither yes nor no.', key="sample")
    is_chosen = ~marks.to_numpy(bool) & ~np.isnan(results)
    if is_chosen.any():
        text = f"{is_chosen.sum()} results at sites that `assay` does not mark were left out."
        warnings.warn(text, stacklevel=3)
    return np.where(is_chosen, np.nan, results)


def _sites(sample: pd.DataFrame, values: Floats, stratum_names: pd.Series) -> pd.DataFrame:
    """Return the columns of a round's table of sites, with defaults for those that are absent."""
    sites = pd.DataFrame({"stratum": np.asarray(as_classes(variable(sample, "stratum", "sample")))})
    sites["role"] = sample["role"].to_numpy() if "role" in sample else "primary"
    status = np.where(np.isnan(values), "", "sampled")
    if "status" in sample:
        status = np.where(sample["status"].notna(), sample["status"], status)
    sites["status"] = status
    for column, known in (("stratum", stratum_names), ("status", _STATUSES)):
        unknown = sorted(set(sites[column]) - set(known))
        if unknown:
            raise StratawiseError(f"{column} {listing(unknown)} is not known.", key="sample")

    is_primary = sites["role"] == "primary"
    stated = pd.to_numeric(sample.get("inclusion_probability", np.nan), errors="coerce")
    # A reserve's probability depends on its place in the order.
    is_ordered = "order" in sample or is_primary.all()
    if not (is_ordered and np.all(stated > 0)):
        return sites.assign(inclusion_probability=1.0, order=1)
    order = np.where(is_primary, 1, sample.get("order", 1))
    return sites.assign(inclusion_probability=np.asarray(stated), order=order)


def _with_sample_sizes(table: pd.DataFrame, sites: pd.DataFrame) -> StrataTable:
    """Return the strata. Where the table states no `n`, that is the count of primary sites."""
    if "n" in table:
        return StrataTable(table)
    counts = sites["stratum"][sites["role"] == "primary"].value_counts()
    n = table["stratum"].map(counts).fillna(0)
    return StrataTable(table.assign(n=n, variance_group=table["stratum"]))


def _parts(strata: StrataTable, visits: Visits) -> dict[Part, Flags]:
    """Return the sites of the whole area and of each domain."""
    domain_of_site = strata.domains[visits.stratum]
    parts = {WHOLE: np.ones(len(domain_of_site), bool)}
    for name in dict.fromkeys(strata.domains):
        parts[Part(name)] = domain_of_site == name
    return parts


def _check_known_means_apply(sample: Sample) -> None:
    if not sample.inside.all() or sample.empty_strata.any():
        raise StratawiseError(
            "known means hold only with a result in every stratum and no site outside the "
            "population. Use the plain estimator.",
            key="estimate",
        )


def _auxiliary(
    sample: pd.DataFrame, strata: pd.Series, known_means: pd.DataFrame, settings: Estimation
) -> Auxiliary:
    """Return each site's covariates less their known means in its stratum."""
    names = settings.covariates or list(known_means)
    means = known_means.set_axis(np.asarray(as_classes(known_means.index)))
    absent = sorted(set(strata) - set(means.index))
    if absent:
        raise StratawiseError(f"has no row for stratum {listing(absent)}.", key="known_means")
    deviations = [
        numeric(sample, name, "sample") - numeric(means.loc[strata], name, "known_means")
        for name in names
    ]
    return Auxiliary(np.column_stack(deviations), np.zeros(len(names)), settings.shrinkage)
