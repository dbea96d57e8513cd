"""`stratify` and `allocate`: the strata of a design, and their sample sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stratawise.api.arguments import checked_strata
from stratawise.api.predicting import Map
from stratawise.config.choices import Allocation, Selection, Strata
from stratawise.config.load import validate_section
from stratawise.config.survey import Estimation
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, listing
from stratawise.models.population import Population
from stratawise.models.supplied import SuppliedMap
from stratawise.models.surface import Surface
from stratawise.planning import stratification
from stratawise.planning.problem import DesignProblem
from stratawise.planning.sample_size import size_design

Settings = Mapping[str, Any]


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
    """Return the stratum of each unit.

    `strata` takes that section's keys, such as `method` and `count`.
    A target is a `Map`, a column of known values, or the settings of a map made elsewhere.
    `continuous` says that the units are cells of ground, and not a list.

    >>> units = pd.DataFrame({"clay": [4, 5, 6, 7, 40, 42, 44, 46]})
    >>> stratify(units, method="kmeans", by=["clay"], count=2).tolist()
    ['1', '1', '1', '1', '2', '2', '2', '2']
    """
    problem = _problem(
        units,
        targets or {},
        precision or {},
        domain,
        continuous,
        selection,
        allocation or {},
        strata,
    )
    stratified = stratification.stratify(problem)
    names = stratified.table["stratum"].to_numpy()
    return pd.Series(names[stratified.labels], units.index, name="stratum")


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
    """Return the table of strata with their sites `n`. `allocation` takes that section's keys.

    >>> units = pd.DataFrame({"soil": ["peat"] * 100 + ["sand"] * 300})
    >>> allocate(units, units["soil"], n=20, method="proportional")[["stratum", "size", "n"]]
      stratum  size   n
    0    peat   100   5
    1    sand   300  15
    """
    problem = _problem(
        units, targets or {}, precision or {}, domain, continuous, selection, allocation, strata={}
    )
    if problem.allocation.waves > 1:
        text = "a second wave needs the workflow, which seals its rule."
        raise StratawiseError(text, key="waves")
    if not (precision or problem.budget):
        text = "nothing sets the sample size. Give `precision` or `n`."
        raise StratawiseError(text, key="allocate")
    given = _given_stratification(checked_strata(units, strata), problem.population)
    design = size_design(problem, given, with_chances=False)
    return design.strata.table.drop(columns="variance_group")


def _given_stratification(
    strata: pd.Categorical, population: Population
) -> stratification.Stratification:
    """Return the user's strata, each with the one domain that it lies in."""
    stratum_and_domain = np.unique(np.column_stack([strata.codes, population.domain]), axis=0)
    if len(stratum_and_domain) > len(strata.categories):
        text = "a stratum lies in two domains. Stratify with `domain`."
        raise StratawiseError(text, key="strata")
    domains = np.array(population.domain_names)[stratum_and_domain[:, 1]]
    table = pd.DataFrame({"domain": domains, "stratum": strata.categories})
    table["take_all"] = table["stratum"].str.endswith(stratification.TAKE_ALL)
    return stratification.Stratification(strata.codes.astype(np.int32), table, [])


def _problem(
    units: pd.DataFrame,
    targets: Mapping[str, Map | str | Settings],
    precision: Mapping[str, Settings],
    domain: str | None,
    continuous: bool,
    selection: str,
    allocation: Settings,
    strata: Settings,
) -> DesignProblem:
    """Return the design problem that these arguments of a public function state."""
    unknown = sorted(set(precision) - set(targets))
    if unknown:
        raise StratawiseError(f"{listing(unknown)} is not among the targets.", key="precision")
    settings = {}
    surfaces = {}
    for name, source in targets.items():
        keys = _target_keys(name, source) | {"precision": precision.get(name)}
        settings[name] = validate_section(Target, keys, name)
        surfaces[name] = _surface(units, name, source, settings[name])
    problem = DesignProblem(
        Population.of(units, surfaces, domain, continuous),
        settings,
        validate_section(Strata, strata, "strata"),
        validate_section(Allocation, allocation, "allocation"),
        validate_section(Selection, {"method": selection}, "selection"),
        Estimation(),
    )
    return problem.with_stand_ins()


def _target_keys(name: str, source: Map | str | Settings) -> dict[str, object]:
    """Return the keys that the config would have for a target from this source."""
    if isinstance(source, Map):
        return {"column": name}
    if isinstance(source, str):
        return {"prediction": source}
    return dict(source)


def _surface(
    units: pd.DataFrame, name: str, source: Map | str | Settings, settings: Target
) -> Surface:
    """Return a target's map on the units, whether it was kriged or supplied."""
    if not isinstance(source, Map):
        model = SuppliedMap.of(settings)
        prediction, variance = model.predict(units, name)
        return Surface.of(model, prediction, variance, settings.stratum_variance)
    if not source.prediction.index.equals(units.index):
        text = f"{name} was kriged onto other units. Krige it again."
        raise StratawiseError(text, key="targets")
    return source._surface
