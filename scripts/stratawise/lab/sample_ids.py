"""Match the ids in a file to the plan's sites, and tell samples from quality control."""

import re
from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase

from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError, closest, listing, setting
from stratawise.lab import vocabulary
from stratawise.lab.lab_table import NO_COLUMN, LabTable, ParsedId

_DEPTH = r"\d+(?:[.,]\d+)?"
# Stands in for the site while the rest of an id is matched to a pattern. No id contains it.
_SITE_MARK = "\0"
# The regular expression for each special part of a pattern in `field.ids`.
_PATTERN_PARTS = {
    "{site}": _SITE_MARK,
    "{top}": f"(?P<top>{_DEPTH})",
    "{bottom}": f"(?P<bottom>{_DEPTH})",
    "{replicate}": r"(?P<replicate>\w+?)",
    "*": f"[^{_SITE_MARK}]*?",
}
# Each hint searches all the plan's ids, and a wrong file has thousands of unknown ones.
_MOST_HINTS = 30
# A text of this many characters or more is a remark that mentions a site, and no id.
_REMARK_LENGTH = 40
# A shorter id of a site turns up within other texts by chance.
_SHORTEST_EMBEDDED_ID = 3
# Every column may have to be searched for ids, so only its first rows are.
_ROWS_SEARCHED_FOR_IDS = 2000


class SiteIds:
    """The ids of a plan's sites, to be recognised in the forms that crews and labs give them."""

    def __init__(self, sites: Iterable[str]) -> None:
        self._by_lower_case = {site.casefold(): site for site in sites}
        self._lengths = sorted({len(text) for text in self._by_lower_case}, reverse=True)
        # A spreadsheet turns 007 into 7. That is mended where only one site can be meant.
        counts = Counter(map(_without_leading_zeros, self._by_lower_case))
        self._by_number = {}
        for text, site in self._by_lower_case.items():
            number = _without_leading_zeros(text)
            if number and counts[number] == 1:
                self._by_number[number] = site

    def parse(self, text: str, settings: LabFormat) -> ParsedId:
        """Read an id as it stands, or by a pattern in the settings, or as a bare number."""
        site = self._by_lower_case.get(text.casefold())
        if site:
            return ParsedId(site)
        for pattern in settings.ids:
            for start, stop in self._site_spans(text):
                match = _pattern_regex(pattern).fullmatch(text[:start] + _SITE_MARK + text[stop:])
                if match:
                    parts = match.groupdict()
                    return ParsedId(
                        site=self._by_lower_case[text[start:stop].casefold()],
                        top=parts.get("top", ""),
                        bottom=parts.get("bottom", ""),
                        replicate=parts.get("replicate", ""),
                    )
        site = self._by_number.get(_without_leading_zeros(text))
        if site:
            return ParsedId(site, lost_leading_zeros=True)
        return ParsedId()

    def looks_like_id(self, text: str) -> bool:
        """Return whether a text is or contains a site's id, which is enough to find the samples."""
        if text.casefold() in self._by_lower_case:
            return True
        if _without_leading_zeros(text) in self._by_number:
            return True
        if len(text) >= _REMARK_LENGTH or " " in text:
            return False
        return any(
            stop - start >= _SHORTEST_EMBEDDED_ID and not text[start:stop].isdigit()
            for start, stop in self._site_spans(text)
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

        Return a citation of each row of quality control, and the problems.
        """
        ids = lab.table.labels(lab.id_column)
        lab.used.add(lab.id_column)
        parsed = {text: self.parse(text, lab.settings) for text in dict.fromkeys(ids)}
        qc_ids = {
            text
            for text in parsed
            if _is_qc_id(text, lab.settings) and text.casefold() not in self._by_lower_case
        }
        qc_rows, problems = _quality_control_rows(lab, ids, qc_ids)

        lab.parsed_ids = [parsed[text] for text in ids]
        lab.sites = [parsed_id.site for parsed_id in lab.parsed_ids]
        citations = []
        for row in sorted(qc_rows):
            lab.sites[row] = None
            citations.append(f"{lab.table.cite(row)}: {ids[row]}")
        problems += self._unknown_id_problems(lab, ids)
        _note_lost_zeros(lab, parsed)
        return citations, problems

    def _unknown_id_problems(self, lab: LabTable, ids: list[str]) -> list[StratawiseError]:
        """Return a problem for each unknown id, but only one for ids that one setting mends."""
        problems = []
        hints: dict[str, str] = {}
        for row, text in enumerate(ids):
            if lab.sites[row] != "" or text in hints:
                continue
            if text:
                fault = f'site "{text}" is not in the plan'
                hint = self._hint(text)
            else:
                fault = "has no site_id"
                hint = "Leave such rows out with `field.keep`."
            if hint not in hints.values():
                problems.append(lab.table.error(f"{fault}. {hint}", row))
            hints[text] = hint
            if len(hints) == _MOST_HINTS:
                break
        return problems

    def _hint(self, text: str) -> str:
        """Return advice on an unknown id. For one that holds a site, it never offers another."""
        spans = self._site_spans(text)
        if spans and not text.isdigit():
            start, stop = spans[0]
            suffix = re.sub(rf"{_DEPTH}([-_]){_DEPTH}", r"{top}\1{bottom}", text[stop:], count=1)
            pattern = text[:start] + "{site}" + suffix
            return f"If it is site {text[start:stop]}: {setting('field.ids', pattern)}."
        advice = f"If it is no site of this round: {setting('field.qc', [text])}."
        if len(text) in self._lengths:
            similar_site = closest(text, self._by_lower_case.values())
            if similar_site:
                return f'Did you mean "{similar_site}"? `field.replace` corrects an id. {advice}'
        return advice

    def _site_spans(self, text: str) -> list[tuple[int, int]]:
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


def _splits_number(text: str, index: int) -> bool:
    """Return whether a cut before this index would fall between two digits."""
    return 0 < index < len(text) and text[index - 1 : index + 1].isdigit()


def _without_leading_zeros(text: str) -> str:
    """Return a whole number without its leading zeros, and nothing for any other text."""
    return text.lstrip("0") if text.isdigit() else ""


def _pattern_regex(pattern: str) -> re.Pattern[str]:
    """Turn a pattern such as "{site}_{top}-{bottom}" into a regular expression."""
    parts = re.split(r"(\{\w+\}|\*)", pattern)
    regex = "".join(_PATTERN_PARTS.get(part, re.escape(part)) for part in parts)
    return re.compile(regex, re.IGNORECASE)


def _note_lost_zeros(lab: LabTable, parsed: dict[str, ParsedId]) -> None:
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


def _quality_control_rows(
    lab: LabTable, ids: list[str], qc_ids: set[str]
) -> tuple[set[int], list[StratawiseError]]:
    """Return the rows that their id, status or sample type marks as quality control.

    Also return a problem for each sample type that is not known.
    """
    statuses = lab.use_cells("status")
    qc_rows = {
        row for row, text in enumerate(ids) if text in qc_ids or statuses[row].casefold() == "qc"
    }
    problems = []
    for column in lab.columns("qc"):
        lab.used.add(column)
        sample_types = lab.cells(column)
        is_qc = {name: _is_qc_type(name, lab.settings) for name in set(sample_types)}
        row_of_unknown_type = {}
        for row, sample_type in enumerate(sample_types):
            if is_qc[sample_type]:
                qc_rows.add(row)
            elif is_qc[sample_type] is None and ids[row] not in qc_ids:
                row_of_unknown_type[sample_type] = row
        for sample_type, row in row_of_unknown_type.items():
            choice = setting("field.sample_types", {sample_type: "routine"})
            text = (
                f'holds "{sample_type}", which may mark quality control. Say which it is: '
                f"{choice}, or qc."
            )
            problems.append(lab.unclear_column_error(column, text, row))
    return qc_rows, problems


def _is_qc_id(text: str, settings: LabFormat) -> bool:
    """Return whether an id fits `field.qc`, or holds one of the usual words of quality control."""
    is_listed = any(fnmatchcase(text.casefold(), pattern.casefold()) for pattern in settings.qc)
    return is_listed or bool(vocabulary.QC_ID.fullmatch(text))


def _is_qc_type(sample_type: str, settings: LabFormat) -> bool | None:
    """Return whether a sample type marks quality control, or None if the type is not known."""
    declared = {word.casefold(): meaning for word, meaning in settings.sample_types.items()}
    if sample_type.casefold() in declared:
        return declared[sample_type.casefold()] == "qc"
    if (
        vocabulary.QC_ID.fullmatch(sample_type)
        or vocabulary.QC_CODE.fullmatch(sample_type)
        or sample_type.casefold() in vocabulary.YES
    ):
        return True
    if not sample_type or vocabulary.ROUTINE_SAMPLE_TYPE.fullmatch(sample_type):
        return False
    return None
