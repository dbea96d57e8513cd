"""The five steps of a survey on data frames. Keyword settings are those of the config."""

from stratawise.api.designing import allocate, stratify
from stratawise.api.drawing import select
from stratawise.api.estimating import estimate
from stratawise.api.predicting import Map, krige

__all__ = ["Map", "allocate", "estimate", "krige", "select", "stratify"]
