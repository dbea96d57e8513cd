"""The five steps of a survey on data frames. Keyword settings are those of the config."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stratawise.allocation.strata_table import StrataTable
from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.load import validate_section
from stratawise.config.survey import Estimation, Reporting
from stratawise.config.targets import WHOLE_AREA, Target
from stratawise.errors import StratawiseError, listing
from stratawise.estimation.parts import WHOLE, Part
from stratawise.estimation.protocol import SurveyProtocol
from stratawise.estimation.regression import Auxiliary
from stratawise.estimation.rows import COLUMNS, Request, estimate_rows
from stratawise.estimation.sample import Visits, realised_sample
from stratawise.frame.variables import SHARE, as_classes, coordinates, numeric, variable
from stratawise.models.kriging.fit import Fit, fit_kriging
from stratawise.models.learning.model_selection import Choice, fit_learnt
from stratawise.models.mapping import negative_predictions
from stratawise.models.population import Population
from stratawise.models.prior_coverage import PriorCoverage
from stratawise.models.supplied import SuppliedMap
from stratawise.models.surface import Surface
from stratawise.planning import stratification
from stratawise.planning.balancing_columns import balancing_columns
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design
from stratawise.selection.balance import Balance
from stratawise.selection.schemes import SCHEMES
from stratawise.selection.sites import draw_sites

Settings = Mapping[str, Any]
_STATUSES = ("sampled", "unreachable", "outside", "pending", "unused")


@dataclass(frozen=True)
class Map:
    """A kriged target: its `prediction` and error `variance` per unit, on the measured scale."""

    prediction: pd.Series
    variance: pd.Series
    variogram: dict[str, Any]
    _surface: Surface = field(repr=False)


def krige(points: pd.DataFrame, units: pd.DataFrame, target: str, **model: Any) -> Map:
    """Krige a column of `points` onto `units`. Both have x and y, and the trend's variables.

    `model` takes a target's `transform`, `offset`, `trend`, `variogram` and `nearest`; or
    `model="auto"`, with `covariates` that are by default all columns of both tables.

    >>> points = pd.DataFrame({"x": range(0, 600, 100), "y": 0, "ph": [5, 5, 6, 6, 7, 7]})
    >>> units = pd.DataFrame({"x": [0, 250], "y": 0})
    >>> variogram = {"model": "exponential", "partial_sill": 1, "distance_parameter": 80}
    >>> krige(points, units, "ph", variogram=variogram).prediction.round(2).tolist()
    [5.0, 6.0]
    """
    settings = validate_section(Target, model, "krige")
    if settings.learns and settings.covariates is None:
        shared = [name for name in points if name in units and name not in ("x", "y", target)]
        settings = settings.model_copy(update={"covariates": shared})
    for name in ("x", "y", *settings.trend_variables):
        variable(points, name, "points")
        variable(units, name, "units")
    values = numeric(points, target, "points")
    if settings.learns:
        reach = PriorCoverage.of(
            coordinates(points, "points"),
            values,
            coordinates(units, "units")[:: len(units) // 4000 + 1],
        )
        fit: Fit | Choice = fit_learnt(points, values, settings, target, reach.is_clustered)
    else:
        fit = fit_kriging(points, values, settings, target)
    outside_prior_range = fit.model.trend.outside_prior_range(units, "trend")
    far = [f"{count} units {text}." for text, count in outside_prior_range.items()]
    prediction, variance = fit.model.predict(units, target)
    for text in fit.warnings + far + negative_predictions(target, points[target].min(), prediction):
        warnings.warn(text, stacklevel=2)
    surface = Surface.of(fit.model, prediction, variance, settings.stratum_variance)
    series = pd.Series(prediction, units.index), pd.Series(variance, units.index)
    return Map(*series, asdict(fit.model.variogram), surface)


def _supplied(units: pd.DataFrame, target: Target, name: str) -> Surface:
    model = SuppliedMap.of(target)
    return Surface.of(model, *model.predict(units, name), target.stratum_variance)


def _problem(
    units: pd.DataFrame,
    targets: Mapping[str, "Map | str | Settings"] | None,
    precision: Mapping[str, Settings] | None,
    domain: str | None,
    continuous: bool,
    **sections: Settings,
) -> DesignProblem:
    surfaces, settings, precision = {}, {}, precision or {}
    if unknown := set(precision) - set(targets or {}):
        raise StratawiseError(
            f"{listing(sorted(unknown))} is not among the targets.", key="precision"
        )
    for name, source in (targets or {}).items():
        given = {"prediction": source} if isinstance(source, str) else source
        own = {"column": name} if isinstance(given, Map) else dict(given)
        settings[name] = validate_section(Target, own | {"precision": precision.get(name)}, name)
        if isinstance(given, Map) and not given.prediction.index.equals(units.index):
            raise StratawiseError(
                f"{name} was kriged onto other units. Krige it again.", key="targets"
            )
        surfaces[name] = (
            given._surface if isinstance(given, Map) else _supplied(units, settings[name], name)
        )
    return DesignProblem(
        Population.of(units, surfaces, domain, continuous),
        settings,
        validate_section(Strata, sections["strata"], "strata"),
        validate_section(Allocation, sections["allocation"], "allocation"),
        validate_section(Selection, sections["selection"], "selection"),
        Estimation(),
    ).with_stand_ins()


def stratify(
    units: pd.DataFrame,
    targets: Mapping[str, "Map | str | Settings"] | None = None,
    precision: Mapping[str, Settings] | None = None,
    *,
    domain: str | None = None,
    continuous: bool = False,
    selection: str = "local_pivotal",
    allocation: Settings | None = None,
    **strata: Any,
) -> pd.Series:
    """The stratum of each unit. `strata` takes that section's keys, such as `method` and `count`.

    A target is a `Map`, a column of known values, or the settings of a map made elsewhere.
    `continuous` says that the units are cells of ground, and not a list.

    >>> units = pd.DataFrame({"clay": [4, 5, 6, 7, 40, 42, 44, 46]})
    >>> stratify(units, method="kmeans", by=["clay"], count=2).tolist()
    ['1', '1', '1', '1', '2', '2', '2', '2']
    """
    sections = {
        "strata": strata,
        "allocation": allocation or {},
        "selection": {"method": selection},
    }
    found = stratification.stratify(
        _problem(units, targets, precision, domain, continuous, **sections)
    )
    return pd.Series(found.table["stratum"].to_numpy()[found.labels], units.index, name="stratum")


def _classes(units: pd.DataFrame, strata: pd.Series) -> pd.Categorical:
    if not strata.index.equals(units.index) or strata.isna().any():
        raise StratawiseError(
            "must name a stratum for every unit, with the units' index.", key="strata"
        )
    return as_classes(strata)


def allocate(
    units: pd.DataFrame,
    strata: pd.Series,
    targets: Mapping[str, "Map | str | Settings"] | None = None,
    precision: Mapping[str, Settings] | None = None,
    *,
    domain: str | None = None,
    continuous: bool = False,
    selection: str = "local_pivotal",
    **allocation: Any,
) -> pd.DataFrame:
    """The table of strata with their sites `n`. `allocation` takes that section's keys.

    >>> units = pd.DataFrame({"soil": ["peat"] * 100 + ["sand"] * 300})
    >>> allocate(units, units["soil"], n=20, method="proportional")[["stratum", "size", "n"]]
      stratum  size   n
    0    peat   100   5
    1    sand   300  15
    """
    sections = {"strata": {}, "allocation": allocation, "selection": {"method": selection}}
    problem = _problem(units, targets, precision, domain, continuous, **sections)
    if problem.allocation.waves > 1:
        raise StratawiseError(
            "a second wave needs the workflow, which seals its rule.", key="waves"
        )
    if not (precision or problem.budget):
        raise StratawiseError(
            "nothing sets the sample size. Give `precision` or `n`.", key="allocate"
        )
    classes, population = _classes(units, strata), problem.population
    pairs = np.unique(np.column_stack([classes.codes, population.domain]), axis=0)
    if len(pairs) > len(classes.categories):
        raise StratawiseError(
            "a stratum lies in two domains. Stratify with `domain`.", key="strata"
        )
    domains = np.array(population.domain_names)[pairs[:, 1]]
    table = pd.DataFrame({"domain": domains, "stratum": classes.categories, "take_all": False})
    table["take_all"] = table["stratum"].str.endswith(stratification.TAKE_ALL)
    given = stratification.Stratification(classes.codes.astype(np.int32), table, [])
    sized = size_design(problem, given, with_chances=False).strata.table
    return sized.drop(columns="variance_group")


def select(
    units: pd.DataFrame,
    strata: pd.Series,
    allocation: pd.DataFrame,
    *,
    seed: int,
    method: str = "local_pivotal",
    reserves: float = 0,
    balance: Sequence[str] | None = None,
    margins: Sequence[str] = (),
) -> pd.DataFrame:
    """The sample, with the columns of `sample.csv`. `unit_id` is the index of `units`.

    `balance` and `margins` name columns of `units`, for `method="balanced"`. The sample then has
    further columns, which `estimate` needs.

    >>> units = pd.DataFrame({"x": range(40), "y": 0, "soil": ["peat"] * 10 + ["sand"] * 30})
    >>> strata = stratify(units, method="none")
    >>> table = allocate(units, strata, n=8)
    >>> sample = select(units, strata, table, seed=1, method="balanced", margins=["soil"])
    >>> units["soil"][sample["unit_id"]].value_counts().to_dict()
    {'sand': 6, 'peat': 2}
    """
    given = {"method": method, "reserves": reserves, "balance": balance, "margins": margins}
    settings = validate_section(Selection, given, "select")
    classes = _classes(units, strata)
    table = _strata_table(allocation)
    sizes = pd.Series(classes).value_counts()
    if (
        set(table["stratum"]) != set(sizes.index)
        or (table["stratum"].map(sizes) != table["size"]).any()
    ):
        raise StratawiseError(
            "its strata or their sizes are not those of `strata`.", key="allocation"
        )
    if (table["n"] < 1).any() or (
        not (SCHEMES[method].with_replacement or SHARE in units)
        and (table["n"] > table["size"]).any()
    ):
        raise StratawiseError(
            "every n must lie between 1 and its stratum's size.", key="allocation"
        )
    frame = units.reindex(columns=["x", "y"]).reset_index(drop=True)
    if SCHEMES[method].spread:
        frame = pd.DataFrame({axis: numeric(units, axis, "units") for axis in "xy"})
    frame = frame.assign(unit_id=np.arange(len(units)), stratum=classes)
    if SHARE in units:
        frame[SHARE] = numeric(units, SHARE, "units")
    population = Population.of(units.reset_index(drop=True), {}, continuous=SHARE in units)
    balancing = balancing_columns(population, settings)
    sites = draw_sites(frame.join(balancing), StrataTable(table), method, settings.reserves, seed)
    sites = sites.join(balancing, on="unit_id")
    return sites.assign(unit_id=units.index[sites["unit_id"]])


def _strata_table(allocation: pd.DataFrame) -> pd.DataFrame:
    names = np.asarray(as_classes(variable(allocation, "stratum", "allocation")))
    numeric(allocation, "size", "allocation")
    return allocation.assign(stratum=names, domain=allocation.get("domain", WHOLE_AREA))


def _chances(sample: pd.DataFrame, sites: pd.DataFrame) -> dict[str, Any]:
    """The inclusion probabilities as the sample states them; else the same within each stratum."""
    stated = pd.to_numeric(sample.get("inclusion_probability", np.nan), errors="coerce")
    # A reserve's depends on its place in the order.
    ordered = "order" in sample or (sites["role"] == "primary").all()
    if not (ordered and np.all(stated > 0)):
        return {"inclusion_probability": 1.0, "order": 1}
    order = np.where(sites["role"] == "primary", 1, sample.get("order", 1))
    return {"inclusion_probability": np.asarray(stated), "order": order}


def _auxiliary(
    sample: pd.DataFrame, strata: pd.Series, known_means: pd.DataFrame, settings: Estimation
) -> Auxiliary:
    names = settings.covariates or list(known_means)
    means = known_means.set_axis(np.asarray(as_classes(known_means.index)))
    if absent := sorted(set(strata) - set(means.index)):
        raise StratawiseError(f"has no row for stratum {listing(absent)}.", key="known_means")
    deviations = [
        numeric(sample, name, "sample") - numeric(means.loc[strata], name, "known_means")
        for name in names
    ]
    return Auxiliary(np.column_stack(deviations), np.zeros(len(names)), settings.shrinkage)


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
    **estimation: Any,
) -> pd.DataFrame:
    """Estimates of a column of `sample`, with the columns of `estimates.csv`.

    `sample` has a `stratum`, and optionally a `status` and an `inclusion_probability`.
    `allocation` has each `stratum` and its `size`.
    `selection` says how the sample was drawn, which decides the variance. `lower_limit` adds the
    one-sided lower limit of the mean, for a verdict. `estimator="regression"` needs `known_means`,
    with a row for each stratum and a column for each covariate, which `sample` has too.

    >>> sample = pd.DataFrame({"stratum": list("aabb"), "lead": [10, 14, 30, 38]})
    >>> strata = pd.DataFrame({"stratum": ["a", "b"], "size": [300, 100]})
    >>> found = estimate(sample, strata, "lead", selection="random", continuous=True)
    >>> print(found.loc[0, "statistic"], found.loc[0, "estimate"], round(found.loc[0, "se"], 3))
    mean 17.5 1.803
    """
    settings = validate_section(Estimation, estimation, "estimate")
    drawn = validate_section(Selection, {"method": selection}, "estimate")
    options = {"confidence": confidence, "quantiles": quantiles, "thresholds": {target: thresholds}}
    validate_section(Reporting, options, "estimate")
    protocol = SurveyProtocol(SCHEMES[drawn.method], continuous, settings)
    if protocol.scheme.bulked:
        raise StratawiseError("composites need the workflow.", key="estimate")
    if (settings.estimator == "regression") != (known_means is not None):
        raise StratawiseError(
            '`estimator="regression"` and `known_means` need each other.', key="estimate"
        )
    table = _strata_table(allocation).reset_index(drop=True)
    measured = sample[target].notna() if target in sample else variable(sample, target, "sample")
    values = np.full(len(sample), np.nan)
    values[measured] = numeric(sample[measured], target, "sample")
    sites = pd.DataFrame({"stratum": np.asarray(as_classes(variable(sample, "stratum", "sample")))})
    sites["role"] = sample["role"].to_numpy() if "role" in sample else "primary"
    sites["status"] = np.where(measured, "sampled", "")
    if "status" in sample:
        sites["status"] = (
            sample["status"].where(sample["status"].notna(), sites["status"].to_numpy()).to_numpy()
        )
    for column, known in (("stratum", table["stratum"]), ("status", ["", *_STATUSES])):
        if unknown := sorted(set(sites[column]) - set(known)):
            raise StratawiseError(f"{column} {listing(unknown)} is not known.", key="sample")
    if "n" not in table:
        planned = sites["stratum"][sites["role"] == "primary"]
        table["n"] = table["stratum"].map(planned.value_counts()).fillna(0)
        table["variance_group"] = table["stratum"]
    strata = StrataTable(table)
    points = coordinates(sample, "selection") if protocol.neighbours else None
    visits = Visits.of(sites.assign(**_chances(sample, sites)), strata, points)
    if protocol.scheme.balanced:
        visits = replace(visits, balance=Balance.of(sample).columns())
    found = realised_sample(strata, visits, values, protocol)
    found = found.calibrated(
        strata.calibration.get(target) if settings.variance == "auto" else None
    )
    for note in found.notes:
        warnings.warn(note, stacklevel=2)
    domains = sites["stratum"].map(table.set_index("stratum")["domain"])
    parts = {WHOLE: np.ones(len(sites), bool)}
    parts |= {Part(name): (domains == name).to_numpy() for name in table["domain"].unique()}
    methods = protocol.estimators(located=points is not None)
    request = Request(
        methods,
        protocol.finite,
        confidence,
        quantiles,
        thresholds,
        skewed=protocol.skewed,
        lower_limit=lower_limit,
    )
    if known_means is not None:
        if not found.inside.all() or found.empty.any():
            raise StratawiseError(
                "known means hold only with a result in every stratum and no site outside the "
                "population. Use the plain estimator.",
                key="estimate",
            )
        request = replace(
            request, auxiliary=_auxiliary(sample, sites["stratum"], known_means, settings)
        )
    return pd.DataFrame(estimate_rows(found, parts, request)).assign(target=target)[COLUMNS]
