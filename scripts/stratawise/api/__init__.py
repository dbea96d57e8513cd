"""The five steps of a survey on data frames. Keyword settings are those of the config."""

from stratawise.api.estimating import estimate
from stratawise.api.predicting import Map, krige
from stratawise.api.site_selection import select
from stratawise.api.strata_and_sizes import allocate, stratify
from stratawise.errors import StratawiseError

__all__ = ["Map", "StratawiseError", "allocate", "estimate", "krige", "select", "stratify"]
