"""Settings for what follows the fieldwork: reading the results, estimating and reporting."""

from typing import Annotated, Literal

from pydantic import Field

from stratawise.config.inputs import TableFormat
from stratawise.config.section import Condition, Name, Names, Number, OneOrMore, Section, Share

Status = Literal["sampled", "unreachable", "outside"]
SingleSiteRule = Literal["collapse", "average", "centre"]
EmptyStratumRule = Literal["merge", "exclude"]


class Estimation(Section):
    """The estimators. Sealing fixes them."""

    variance: Literal["auto", "classical", "local"] = "auto"
    """Variance estimator in force. `auto`: for a local pivotal sample drawn here the local one,
    calibrated on the model for kriged targets; else the classical. `local` is uncalibrated."""
    neighbours: Annotated[int, Field(ge=1, le=8)] = 1
    """Neighbours that the local variance compares each site with."""
    degrees_of_freedom: Literal["n_minus_h", "satterthwaite"] = "n_minus_h"
    """For the classical variance. The local variance always uses Satterthwaite's."""
    non_detects: Literal["half", "zero", "limit"] = "half"
    """Value given to a non-detect: half its detection limit, zero, or the limit."""
    single_site: SingleSiteRule | None = None
    """Rule for a stratum left with one result. Default: stop and ask."""
    empty_stratum: EmptyStratumRule | None = None
    """Rule for a stratum left with no result. Default: stop and ask."""


class FieldFiles(TableFormat):
    """How the crew's and the lab's files are read."""

    columns: dict[str, str] = {}
    """Your header for `site_id`, `status`, `analyte`, `value`, `unit`, `qc` and others."""
    analytes: dict[str, Names] = {}
    """For each target, the lab's names for it: `{zinc: Zn}`."""
    statuses: dict[str, Status] = {}
    """The crew's own words: `{flooded: unreachable, road: outside}`."""
    units: dict[str, str] = {}
    """Spellings that mean the same unit: `{ppm: mg/kg}`. Values are never converted."""
    detection_limits: dict[str, Annotated[float, Field(gt=0)]] = {}
    """For each target, the limit that a bare `ND` stands for."""
    qc: Names = []
    """Patterns of further ids that are quality control samples, such as `REF-*`."""
    ignore: Names = []
    """Patterns of file names that hold no results."""
    crs: str | None = None
    """Coordinate system of `actual_x` and `actual_y`. Default: the plan's."""
    tolerance: Annotated[float, Field(gt=0)] | None = None
    """Metres from the plan beyond which a position is flagged. Default: a cell's width, or 25."""


class Round(Section):
    """Declarations about one round, made after its sealing. The ledger records them."""

    supersedes: dict[str, Names] = {}
    """Reissued files, with the files they replace: `{lab_v2.csv: lab.csv}`."""
    single_site: SingleSiteRule | None = None
    """As in `estimation`, where the plan has no rule."""
    empty_stratum: EmptyStratumRule | None = None
    """As in `estimation`, where the plan has no rule."""
    complete: bool = False
    """No more results will come, so the estimate is no longer provisional."""
    amendment: str | None = None
    """Reason for reading files that were already estimated from under today's settings."""
    change_since: Name | None = None
    """Earlier round to estimate the change from. Default: the round that this one revisits."""
    paired: bool | None = None
    """Whether equal site ids in the two rounds are the same places. Default: from the plans."""


class Reporting(Section):
    """What is reported. These may change after sealing."""

    confidence: Share = 0.95
    """Level of the intervals and of the one-sided upper limit."""
    quantiles: Annotated[list[Share], OneOrMore] = [0.1, 0.5, 0.9]
    """Quantiles to estimate."""
    thresholds: dict[str, Annotated[list[Number], OneOrMore]] = {}
    """For each target, values above which the share of the population is estimated."""
    subareas: dict[str, Condition] = {}
    """Parts of the area by name, as conditions on `x`, `y` and the frame's variables."""
    basemap: bool = False
    """Offer an OpenStreetMap background, which the reader's browser then fetches."""
