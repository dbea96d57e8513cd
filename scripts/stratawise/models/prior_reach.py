"""The name under which `api.py` imports `PriorCoverage`."""

from stratawise.models.prior_coverage import PriorCoverage

PriorReach = PriorCoverage
