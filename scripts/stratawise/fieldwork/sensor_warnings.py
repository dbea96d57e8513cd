"""What a reader must know about a round's assays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stratawise.analysis.round_analysis import Analysis
from stratawise.arrays import Flags, Floats
from stratawise.config.derivation import Sensor
from stratawise.errors import listing
from stratawise.estimation.sensor_mean import correlation_within_strata
from stratawise.fieldwork.observations import Observations
from stratawise.fieldwork.sensor_files import naming_line
from stratawise.records.site_columns import ASSAY

# With half the expected correlation, a sensor explains a quarter of what it should.
_LEAST_SHARE_OF_CORRELATION = 0.5
# An auditor wants to see which sites these are, so far more are named than in other warnings.
_MOST_CHOSEN_SITES_LISTED = 100


def sensor_warnings(analysis: Analysis, observations: Observations) -> Iterator[str]:
    """Yield the warnings on each target with a sensor."""
    for name, target in analysis.plan.stated_targets.items():
        if target.sensor is None:
            continue
        rule = analysis.protocol.estimation.non_detects
        results = _SensorResults(
            name=name,
            analyte=target.sensor.analyte,
            sites=observations.sites,
            readings=observations.site_values(target.sensor.analyte, rule),
            assays=observations.site_values(name, rule),
        )
        yield from results.on_chosen_assays()
        if name not in analysis.values:
            yield results.why_no_estimate()
        elif analysis.results.assays(name) is not None:
            yield from results.on_pairs()
            yield from _on_useless_sensor(analysis, name, target.sensor)
        elif not results.is_marked.all():
            yield (
                f"{name} is estimated from its assays alone, since too few of them have a reading "
                f"of {results.analyte}. {results.naming_advice}"
            )


@dataclass(frozen=True)
class _SensorResults:
    """The `readings` of an `analyte` and the `assays` of the target of this name, at all sites."""

    name: str
    analyte: str
    sites: pd.DataFrame
    readings: Floats
    assays: Floats

    @property
    def is_marked(self) -> Flags:
        """The sites that the plan drew for the lab."""
        return np.asarray(self.sites[ASSAY], bool)

    @property
    def has_assay(self) -> Flags:
        """The sites with a result of the lab, marked or not."""
        return np.asarray(~np.isnan(self.assays))

    @property
    def naming_advice(self) -> str:
        """What to do if the readings were delivered under another name."""
        return f"If the sensor's file has another name for them: {naming_line(self.analyte)}."

    def on_chosen_assays(self) -> Iterator[str]:
        """Yield a warning on assays at sites that were not marked."""
        chosen = self.sites["site_id"][self.has_assay & ~self.is_marked]
        if len(chosen):
            yield (
                f"{self.name} was also assayed at site "
                f"{listing(chosen, _MOST_CHOSEN_SITES_LISTED)}, which the plan did not mark. "
                "Chosen assays can bias the correction, so they were left out of it. The sensor's "
                "readings there still count."
            )

    def why_no_estimate(self) -> str:
        """Return what has come so far, and what is lacking."""
        reading_count = np.sum(~np.isnan(self.readings))
        assay_count = np.sum(self.has_assay & self.is_marked)
        advice = "If the lab has another name for it, map that in `field.analytes`."
        return (
            f"{self.name} has no estimate yet. It needs readings of {self.analyte} "
            f"({reading_count} so far) and, at the sites marked `assay`, the lab's {self.name} "
            f"({assay_count} so far). {advice if reading_count else self.naming_advice}"
        )

    def on_pairs(self) -> Iterator[str]:
        """Yield the warnings on assays that lack their readings, or merely repeat them."""
        is_assayed = self.has_assay & self.is_marked
        is_unread = is_assayed & np.isnan(self.readings)
        if is_unread.any():
            yield (
                f"Site {listing(self.sites['site_id'][is_unread])} has an assay of {self.name} but "
                f"no reading of {self.analyte}, and so does not count. If the soil was beyond the "
                "sensor's range, that biases the mean: enter the end of the range as the reading."
            )
        is_paired = is_assayed & ~is_unread
        if np.array_equal(self.assays[is_paired], self.readings[is_paired]):
            yield (
                f"Every assay of {self.name} equals its reading of {self.analyte}. If one column "
                "is a copy of the other, nothing corrects the sensor, and the mean has its bias."
            )


def _on_useless_sensor(analysis: Analysis, name: str, sensor: Sensor) -> Iterator[str]:
    """Yield a warning if the readings follow the assays far less than was expected."""
    correlation = correlation_within_strata(analysis.samples[name])
    if sensor.correlation and not correlation >= _LEAST_SHARE_OF_CORRELATION * sensor.correlation:
        yield (
            f"{sensor.analyte} hardly follows the lab's {name}: their correlation is "
            f"{np.nan_to_num(correlation):.2f}, and {sensor.correlation:g} was expected. Check "
            "that the readings have the right site ids. The interval holds either way."
        )
