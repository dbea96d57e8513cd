"""Match the ids in a file to the plan's sites, and tell samples from quality control."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable

from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError, listing
from stratawise.lab.continued_rows import fill_down
from stratawise.lab.lab_table import NO_COLUMN, LabTable, ParsedId
from stratawise.lab.sample_types import is_qc_id, quality_control_rows

DEPTH_IN_ID = r"\d+(?:[.,]\d+)?"
# Stands in for the site while the rest of an id is matched to a pattern. No id contains it.
_SITE_MARK = "\0"
# The regular expression for each special part of a pattern in `field.ids`.
_PATTERN_PARTS = {
    "{site}": _SITE_MARK,
    "{number}": r"(?<!\d)(?P<number>\d+)(?!\d)",
    "{top}": f"(?P<top>{DEPTH_IN_ID})",
    "{bottom}": f"(?P<bottom>{DEPTH_IN_ID})",
    "{replicate}": r"(?P<replicate>\w+?)",
    "*": f"[^{_SITE_MARK}]*?",
}
_NUMBERED_ID = re.compile(r"(?:(?P<letters>[^\W\d_]+)[-_ ]?)?0*(?P<number>\d+)")
# The endings by which labs mark a sample that they measured again, or diluted for that.
_RERUN_ENDING = re.compile(r"(?i)[-_ (/]*(r[er]|dl|rpt|repeat|re-?(run|test|assay|check))\d?\)?$")
# A text of this many characters or more is a remark that mentions a site, and no id.
_REMARK_LENGTH = 40
# A shorter id of a site turns up within other texts by chance.
_SHORTEST_EMBEDDED_ID = 3
# Every column may have to be searched for ids, so only its first rows are.
_ROWS_SEARCHED_FOR_IDS = 2000


class SiteIds:
    """The ids of a plan's sites, to be recognised in the forms that crews and labs give them.

    Reserves count from 1 again, so a number without its letters can only be of a `primary` site.
    """

    def __init__(self, sites: Iterable[str], primary: Iterable[str] = ()) -> None:
        self._by_lower_case = {site.casefold(): site for site in sites}
        self._lengths = sorted({len(text) for text in self._by_lower_case}, reverse=True)
        # A spreadsheet turns 007 into 7. That is mended where only one site can be meant.
        counts = Counter(map(_without_leading_zeros, self._by_lower_case))
        self._by_number = {}
        for text, site in self._by_lower_case.items():
            number = _without_leading_zeros(text)
            if number and counts[number] == 1:
                self._by_number[number] = site
        self._primary_by_number = defaultdict(list)
        for site in primary:
            digits = re.search(r"\d+$", site)
            if digits:
                self._primary_by_number[int(digits[0])].append(site)

    def parse(self, text: str, settings: LabFormat) -> ParsedId:
        """Read an id as it stands, or by a pattern in the settings, or as a bare number."""
        site = self._by_lower_case.get(text.casefold())
        if site:
            return ParsedId(site)
        for pattern in settings.ids:
            parsed_id = self._parse_by_pattern(text, pattern)
            if parsed_id.site:
                return parsed_id
        site = self._by_number.get(_without_leading_zeros(text))
        if site:
            return ParsedId(site, lost_leading_zeros=True)
        original = _RERUN_ENDING.sub("", text)
        if original != text:
            return self.parse(original, settings)._replace(is_rerun=True)
        return ParsedId()

    def _parse_by_pattern(self, text: str, pattern: str) -> ParsedId:
        """Read an id by one pattern of `field.ids`. If it does not fit, the site is empty."""
        regex = _pattern_regex(pattern)
        if "{number}" in pattern:
            match = regex.fullmatch(text)
            return _parsed(self.site_numbered(match["number"]), match) if match else ParsedId()
        for start, stop in self.site_spans(text):
            match = regex.fullmatch(text[:start] + _SITE_MARK + text[stop:])
            if match:
                return _parsed(self._by_lower_case[text[start:stop].casefold()], match)
        return ParsedId()

    def site_numbered(self, text: str) -> str:
        """Return the one primary site whose id ends in this number, or "" if there is no such."""
        sites = self._primary_by_number.get(int(text), []) if text.isdecimal() else []
        return sites[0] if len(sites) == 1 else ""

    @property
    def all(self) -> list[str]:
        """The ids as the plan spells them."""
        return list(self._by_lower_case.values())

    def looks_like_id(self, text: str) -> bool:
        """Return whether a text is or contains a site's id, which is enough to find the samples."""
        if text.casefold() in self._by_lower_case:
            return True
        if _without_leading_zeros(text) in self._by_number:
            return True
        # A date or a depth may follow an id after a space, but words make a remark of it.
        if len(text) >= _REMARK_LENGTH or re.match(r"\S* (?![\d(])", text):
            return False
        return any(
            stop - start >= _SHORTEST_EMBEDDED_ID and not text[start:stop].isdigit()
            for start, stop in self.site_spans(text)
        )

    def find_column(self, lab: LabTable) -> int:
        """Return the column of a table that holds the ids, or `NO_COLUMN`.

        It is the first with a fitting header that names a site, or else any that mostly does.
        """
        for column in lab.columns("site_id"):
            if any(self.parse(text, lab.settings).site for text in set(lab.table.labels(column))):
                return column
        for column in lab.relevant:
            texts = set(lab.table.labels(column)[:_ROWS_SEARCHED_FOR_IDS]) - {""}
            # Without a header to say so, a bare number is no evidence of an id.
            ids = [text for text in texts if not text.isdigit() and self.looks_like_id(text)]
            if 2 * len(ids) > len(texts):
                return column
        return NO_COLUMN

    def identify(self, lab: LabTable) -> tuple[list[str], list[StratawiseError]]:
        """Fill in the table's `sites` and `parsed_ids`.

        Return a citation of each row of quality control, and the problems with sample types.
        """
        fill_down(lab, [lab.id_column])
        ids = lab.table.labels(lab.id_column)
        lab.used.add(lab.id_column)
        parsed = {text: self.parse(text, lab.settings) for text in dict.fromkeys(ids)}
        _withdraw_doubtful_zeros(parsed)
        qc_ids = {
            text
            for text in parsed
            if is_qc_id(text, lab.settings) and text.casefold() not in self._by_lower_case
        }
        is_known = [bool(parsed[text].site) for text in ids]
        qc_rows, problems = quality_control_rows(lab, ids, qc_ids, is_known)

        lab.parsed_ids = [parsed[text] for text in ids]
        lab.sites = [parsed_id.site for parsed_id in lab.parsed_ids]
        citations = []
        for row in sorted(qc_rows):
            lab.sites[row] = None
            citations.append(f"{lab.table.cite(row)}: {ids[row]}")
        _note_lost_zeros(lab, parsed)
        return citations, problems

    def site_spans(self, text: str) -> list[tuple[int, int]]:
        """Return the start and stop of each site's id within a text, the longest first.

        An id that runs on in further digits does not count: "S12" does not hold site "S1".
        """
        spans = []
        for length in self._lengths:
            for start in range(len(text) - length + 1):
                stop = start + length
                if text[start:stop].casefold() not in self._by_lower_case:
                    continue
                if not _splits_number(text, start) and not _splits_number(text, stop):
                    spans.append((start, stop))
        return spans


def _parsed(site: str, match: re.Match[str]) -> ParsedId:
    """Return a site with the layer and the replicate that a pattern found beside it."""
    parts = match.groupdict()
    return ParsedId(
        site=site,
        top=parts.get("top", ""),
        bottom=parts.get("bottom", ""),
        replicate=parts.get("replicate", ""),
    )


def _splits_number(text: str, index: int) -> bool:
    """Return whether a cut before this index would fall between two digits."""
    return 0 < index < len(text) and text[index - 1 : index + 1].isdigit()


def _without_leading_zeros(text: str) -> str:
    """Return "s7" for "S007" or "S-07", and "7" for "007". Other kinds of text give nothing."""
    match = _NUMBERED_ID.fullmatch(text)
    return f"{match['letters'] or ''}{match['number']}".casefold() if match else ""


def _pattern_regex(pattern: str) -> re.Pattern[str]:
    """Turn a pattern such as "{site}_{top}-{bottom}" into a regular expression."""
    parts = re.split(r"(\{\w+\}|\*)", pattern)
    regex = "".join(_PATTERN_PARTS.get(part, re.escape(part)) for part in parts)
    return re.compile(regex, re.IGNORECASE)


def _withdraw_doubtful_zeros(parsed: dict[str, ParsedId]) -> None:
    """Take "S1" for no site, in place, if the table also has "S001". It may be a standard."""
    spelt_in_full = {found.site for found in parsed.values() if not found.lost_leading_zeros}
    for text, parsed_id in parsed.items():
        if parsed_id.lost_leading_zeros and parsed_id.site in spelt_in_full and not text.isdigit():
            parsed[text] = ParsedId()


def _note_lost_zeros(lab: LabTable, parsed: dict[str, ParsedId]) -> None:
    """Add a note on the ids that were not spelt as the plan has them."""
    mended = [
        f"{text} for {parsed_id.site}"
        for text, parsed_id in parsed.items()
        if parsed_id.lost_leading_zeros
    ]
    if mended:
        lab.table.notes.append(
            f"{lab.table.cite()}: ids have lost their leading zeros, and were taken as "
            f"{listing(mended)}."
        )
