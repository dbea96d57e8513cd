"""What a reader must know about a round's assays."""

from collections.abc import Iterator

import numpy as np

from stratawise.analysis.round_analysis import Analysis
from stratawise.errors import listing
from stratawise.fieldwork.observations import Observations
from stratawise.methods.assay_draw import ASSAY

# An auditor wants to see which sites these are, so far more are named than in other warnings.
_MOST_CHOSEN_SITES_LISTED = 100


def sensor_warnings(analysis: Analysis, observations: Observations) -> Iterator[str]:
    """Yield a warning for assays that the crew chose, and for a sensor that still lacks assays."""
    sites = observations.sites
    for name, target in analysis.plan.stated_targets.items():
        if target.sensor is None:
            continue
        has_assay = ~np.isnan(observations.site_values(name, "half"))
        chosen = sites["site_id"][has_assay & ~sites[ASSAY]]
        if len(chosen):
            yield (
                f"{name} was also assayed at site {listing(chosen, _MOST_CHOSEN_SITES_LISTED)}, "
                "which the plan did not mark. Chosen assays can bias the correction, so they were "
                "left out of it. The sensor's readings there still count."
            )
        if name not in analysis.values:
            readings = observations.site_values(target.sensor.analyte, "half")
            yield (
                f"{name} has no estimate yet. It needs readings of {target.sensor.analyte} "
                f"({np.sum(~np.isnan(readings))} so far) and, at the sites marked `assay`, "
                f"the lab's {name} ({np.sum(has_assay & sites[ASSAY])} so far). If a file calls "
                "either something else, map that in `field.analytes`."
            )
