"""What a round's field files say besides statuses and results, as the archive stores it."""

from typing import Literal

from stratawise.records.record import Record

# Duplicates of soil are commonly accepted up to this relative difference. It is a rule of thumb.
MOST_RELATIVE_DIFFERENCE = 0.3


class UnclearDate(Record):
    """Why the files' sampling dates cannot be used, and the place in a file that is to blame."""

    text: str
    file: str
    place: str | None


class QualityCheck(Record):
    """One analyte of a blank or of a duplicate. Its `value` is the limit if it is a `non_detect`.

    A blank has the detection `limit` that it is held against. A duplicate has the `site` that it
    repeats, the `original` result, and their `relative_difference`. If nothing is known to hold it
    against, `passed` is None.
    """

    kind: Literal["blank", "duplicate"]
    sample: str
    source: str
    analyte: str
    value: float | None
    non_detect: bool
    limit: float | None = None
    site: str | None = None
    original: float | None = None
    relative_difference: float | None = None
    passed: bool | None


class FieldFacts(Record):
    """The sampling `dates` by site, the labs and their methods by analyte, and quality control."""

    dates: dict[str, str] = {}
    unclear_date: UnclearDate | None = None
    labs: list[str] = []
    lab_methods: dict[str, list[str]] = {}
    quality_checks: list[QualityCheck] = []
