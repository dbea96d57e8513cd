"""Settings for what follows the fieldwork: reading the results, estimating and reporting."""

import datetime
import re
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from stratawise.config.derivation import Derivation
from stratawise.config.inputs import ResultFormat
from stratawise.config.section import Condition, Name, Names, Number, OneOrMore, Section, Share

Status = Literal["sampled", "unreachable", "outside"]
SingleSiteRule = Literal["collapse", "average", "centre"]
EmptyStratumRule = Literal["merge", "exclude"]
# What may stand between braces in a pattern of sample ids.
_ID_PLACEHOLDERS = {"site", "number", "top", "bottom", "replicate"}
# Lists to which a file's settings add. Any other list of a file's replaces the general one.
_CUMULATIVE_LISTS = ("ids", "irrelevant", "qc")


class Estimation(Section):
    """How the results become a mean and its standard error. Sealing fixes these settings."""

    estimator: Literal["plain", "regression"] = "plain"
    """`regression` corrects means and totals by each target's map and by `covariates`."""
    covariates: Names = []
    """Numeric frame variables for the regression estimator."""
    shrinkage: Annotated[float, Field(ge=0)] = 3
    """How strongly the regression's slopes are held back, in sites for each of its terms. 0 is
    plain least squares."""
    variance: Literal["auto", "classical", "local"] = "auto"
    """How the standard error is worked out. `classical` is the textbook's way. `local` compares
    neighbouring sites, which suits a spread sample. `auto` takes `local` for a `local_pivotal` or
    `balanced` sample drawn here, and for kriged targets
    [calibrates](methods.md#the-calibrated-local-variance) it; else it takes `classical`."""
    interval: Literal["skew", "student"] = "skew"
    """`skew` widens the intervals of means and totals on the side of a few extreme values.
    `student` gives the textbook's symmetric ones."""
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


def _check_id_pattern(text: str) -> str:
    placeholders = re.findall(r"\{(.*?)\}", text)
    are_known = _ID_PLACEHOLDERS.issuperset(placeholders)
    are_distinct = len(set(placeholders)) == len(placeholders)
    names_one_site = ("site" in placeholders) != ("number" in placeholders)
    if not (names_one_site and are_known and are_distinct):
        raise ValueError(
            f'"{text}" needs {{site}} or {{number}}, and may have {{top}}, {{bottom}} and '
            "{replicate}, each once."
        )
    return text


class LabFormat(ResultFormat):
    """How one of the crew's or the lab's files is read."""

    ids: Annotated[list[Annotated[str, AfterValidator(_check_id_pattern)]], OneOrMore] = []
    """Patterns of ids that hold more than the site: `"FARM-{site}_{top}-{bottom}"`. `*` is any
    text.
    `{number}` in place of `{site}` is a primary site's number alone, as 5 is of S005."""
    statuses: dict[str, Status] = {}
    """The crew's own words: `{flooded: unreachable, road: outside}`."""
    reruns: Literal["replace", "average"] | None = None
    """What a result that is marked as a re-run does to the first. Default: stop and ask."""
    crs: str | None = None
    """Coordinate system of `actual_x` and `actual_y`. Default: the plan's, or degrees."""


class FieldFiles(LabFormat):
    """How the crew's and the lab's files are read."""

    files: dict[str, LabFormat] = {}
    """Further settings for the files that match a pattern, such as `lab2*.csv` or `lab.xlsx/SHEET`.
    """
    ignore: Names = []
    """Patterns of file names that hold no results."""
    detection_limits: dict[str, Annotated[float, Field(gt=0)]] = {}
    """For each target, the limit that a bare `ND` stands for."""
    tolerance: Annotated[float, Field(gt=0)] | None = None
    """Metres from the plan beyond which a position is flagged. Default: a cell's width, or 25."""

    def ignores(self, name: str) -> bool:
        """Return whether a file in a zip, named as in "lab.zip/a.csv", is not to be read."""
        _, in_zip, member = name.partition(".zip/")
        spellings = [name, member, member.rpartition("/")[2]]
        return bool(in_zip) and any(_matches_any(pattern, spellings) for pattern in self.ignore)

    def patterns_of(self, name: str, sheet: str | None = None) -> list[str]:
        """Return the patterns in `files` that match this file, or this sheet of it.

        A pattern may match the file's path or its bare name.
        """
        bare_name = name.rpartition("/")[2]
        spellings = [name, bare_name]
        if sheet:
            spellings += [f"{name}/{sheet}", f"{bare_name}/{sheet}"]
        return [pattern for pattern in self.files if _matches_any(pattern, spellings)]

    def format_of(self, name: str, sheet: str | None = None) -> LabFormat:
        """Return the general settings, with those of the file's patterns laid over them."""
        merged = {key: getattr(self, key) for key in LabFormat.model_fields}
        for pattern in self.patterns_of(name, sheet):
            file_format = self.files[pattern]
            for key in file_format.given(*merged):
                value = getattr(file_format, key)
                if isinstance(value, dict):
                    merged[key] = merged[key] | value
                elif key in _CUMULATIVE_LISTS:
                    merged[key] = value + merged[key]
                else:
                    merged[key] = value
        return LabFormat(**merged)


def _matches_any(pattern: str, names: list[str]) -> bool:
    # A name with square brackets does not match itself as a pattern.
    return pattern in names or any(fnmatchcase(name, pattern) for name in names)


def _as_iso_date(value: Any) -> str:
    try:
        return datetime.date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError(f'"{value}" is no date. Write it like 2027-04-12.') from None


class Round(Section):
    """Declarations about one round, made after its sealing. The ledger records them."""

    supersedes: dict[str, Names] = {}
    """Reissued files, with the files they replace: `{lab_v2.csv: lab.csv}`."""
    corrects: dict[str, Names] = {}
    """Files that replace only the results which they repeat: `{rerun.csv: lab.csv}`."""
    confirmed: dict[str, Names] = {}
    """For each target or analyte, the files whose surprising values are real: `{zinc: lab.csv}`."""
    single_site: SingleSiteRule | None = None
    """As in `estimation`, where the plan has no rule."""
    empty_stratum: EmptyStratumRule | None = None
    """As in `estimation`, where the plan has no rule."""
    targets: dict[str, Derivation] = {}
    """`depth`, `stock` or `formula` for targets whose plan has none."""
    short_cores: Literal["bedrock"] | None = None
    """`bedrock`: no soil lies below a core that ends early. Default: such a site has no result."""
    complete: bool = False
    """No more results will come, so the estimate is no longer provisional."""
    amendment: str | None = None
    """Reason for reading files that were already estimated from under today's settings."""
    date: Annotated[str, BeforeValidator(_as_iso_date)] | None = None
    """When it was sampled, such as 2027-04-12. Default: the median of the field files' dates."""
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
    action_levels: dict[str, Number] = {}
    """For each target, the level with which its mean is compared: `{lead: 400}`."""
    exceedance: Annotated[Share, Field(ge=0.5)] | None = None
    """Also give the change that is exceeded with this probability, such as 0.667."""
    control: str | None = None
    """A domain whose change is taken off that of the others."""
    control_strata: dict[str, str] = {}
    """For each stratum of the project, the control's stratum that stands for it. Default: that of
    the same given class."""
    co2e: Names = []
    """Targets that are stocks of carbon, whose changes are also given in tonnes of CO₂e."""
    subareas: dict[str, Condition] = {}
    """Parts of the area by name, as conditions on `x`, `y` and the frame's variables."""
    basemap: bool = False
    """Offer an OpenStreetMap background, which the reader's browser then fetches."""
