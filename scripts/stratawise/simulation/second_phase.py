"""What it does to simulated surveys that only some of their sites are assayed."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.allocation.requirements import Sizing
from stratawise.allocation.strata_table import StrataTable
from stratawise.arrays import Ints
from stratawise.config.targets import Target
from stratawise.methods.variance import TINY
from stratawise.randomness import generator
from stratawise.records.site_columns import ASSAY
from stratawise.simulation.outcomes import Outcome


def with_second_phase(outcomes: list[Outcome], sizing: Sizing, n: Ints) -> list[Outcome]:
    """Return each requirement's surveys with the error of the assays added, and with its estimate.

    That error is taken for normal, and larger in the surveys of ground that varies more.
    """
    all_assayed = replace(sizing, second_phase=0.0)
    changed = []
    for requirement, outcome in zip(sizing.requirements, outcomes, strict=True):
        as_limited = sizing.on_revisit(requirement.limit.correlation)
        errors = [each.standard_errors(n, requirement.domain) for each in (as_limited, all_assayed)]
        added = errors[0][requirement.column] ** 2 - errors[1][requirement.column] ** 2
        df = sizing.degrees_in(sizing.strata_of(requirement.domain), n)
        changed.append(_with_added_variance(outcome, added, df) if added > 0 else outcome)
    return changed


def _with_added_variance(outcome: Outcome, variance: float, df: float) -> Outcome:
    rng = generator(0, "second phase")
    first = outcome.reported
    first_variances = first.se**2
    variances = variance * (first_variances + TINY) / (np.nanmean(first_variances) + TINY)
    reported = first_variances + variances * rng.chisquare(df, len(outcome.truth)) / df
    both = replace(
        first,
        estimate=first.estimate + rng.normal(0, np.sqrt(np.nan_to_num(variances))),
        se=np.sqrt(reported),
        df=np.minimum(first.df, df),
        skewness=first.skewness * (first_variances / reported) ** 1.5,
    )
    return replace(outcome, reported=both)


def with_sensor_readings(
    lab_file: pd.DataFrame,
    sites: pd.DataFrame,
    strata: StrataTable,
    targets: Mapping[str, Target],
    seed: int,
) -> pd.DataFrame:
    """Return a simulated lab file with readings of the expected correlation, and fewer assays."""
    for name, target in targets.items():
        if target.sensor is None or name not in lab_file:
            continue
        of_rows = sites.set_index("site_id").loc[lab_file["site_id"]]
        deviation = strata.deviations[name][strata.rows_of(of_rows["stratum"])]
        unexplained = target.sensor.unexplained
        noise = deviation * np.sqrt(unexplained / (1 - unexplained))
        readings = generator(seed, "sensor", name).normal(lab_file[name], noise)
        assays = lab_file[name].where(of_rows[ASSAY].to_numpy())
        lab_file = lab_file.assign(**{name: assays, target.sensor.analyte: readings})
    return lab_file
