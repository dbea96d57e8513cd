"""What a survey's results show about a precision limit, in the form that the wave rule takes."""

from stratawise.arrays import Flags, Floats
from stratawise.config.precision import Limit
from stratawise.estimation.sample import Sample
from stratawise.estimation.statistics import Estimate
from stratawise.methods.second_wave import LimitEvidence


def limit_evidence(
    limit: Limit,
    mean: Estimate,
    sample: Sample | None,
    in_domain: Flags,
    expected_sd: Floats | None,
    decay: float,
    expected_ratio: float | None,
) -> LimitEvidence:
    """Return the evidence on one limit. Composites have no `sample` of single results.

    `in_domain` marks the limit's strata, and `expected_sd` has what the design expected of all.
    """
    return LimitEvidence(
        ratio=mean.in_form_of(limit) / limit.value,
        df=mean.df,
        skewness=mean.skewness,
        in_domain=in_domain,
        expected_sd=expected_sd,
        stratum=None if sample is None else sample.stratum[sample.inside],
        values=None if sample is None else sample.values[sample.inside],
        decay=decay,
        expected_ratio=expected_ratio,
    )
