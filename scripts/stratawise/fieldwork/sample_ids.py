"""From the ids in a file to the plan's sites: as they are, by a pattern, or through a key."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from stratawise.config.survey import LabFormat
from stratawise.errors import StratawiseError, listing, setting, suggest
from stratawise.fieldwork import vocabulary
from stratawise.fieldwork.lab_table import LabTable
from stratawise.measurements.headings import squeezed

_DEPTH = r"\d+(?:[.,]\d+)?"
_FIELDS = {"top": _DEPTH, "bottom": _DEPTH, "replicate": r"\w+?"}
# Each hint searches all the plan's ids, and a wrong file has thousands of unknown ones.
_MOST_HINTS = 30
# By lab number and header; the site has the header "".
_KeyRows = dict[str, dict[str, object]]


def _unpadded(text: str) -> str:
    return text.lstrip("0") if text.isdigit() else ""


class SiteIds:
    def __init__(self, sites: Iterable[str]) -> None:
        self._sites = {site.casefold(): site for site in sites}
        counts = Counter(map(_unpadded, self._sites))
        self._padded = {
            _unpadded(s): site for s, site in self._sites.items() if counts[_unpadded(s)] == 1
        }
        self._padded.pop("", None)
        self._lengths = sorted({len(site) for site in self._sites}, reverse=True)

    def read(self, text: str, settings: LabFormat) -> dict[str, str]:
        """The `site`, with any other fields of the id's pattern; nothing if it is unknown."""
        if site := self._sites.get(text.casefold()):
            return {"site": site}
        for pattern in settings.ids:
            for start, stop in self._spans(text):
                marked = f"{text[:start]}\0{text[stop:]}"
                if match := _compiled(pattern).fullmatch(marked):
                    return {"site": self._sites[text[start:stop].casefold()], **match.groupdict()}
        site = self._padded.get(_unpadded(text))
        return {"site": site, "padded": text} if site else {}

    def _spans(self, text: str) -> list[tuple[int, int]]:
        """Where the text holds a site's id, that does not run on in further digits."""
        return [
            (k, k + size)
            for size in self._lengths
            for k in range(len(text) - size + 1)
            if text[k : k + size].casefold() in self._sites
            and not (k and text[k - 1 : k + 1].isdigit())
            and not (k + size < len(text) and text[k + size - 1 : k + size + 1].isdigit())
        ]

    def is_like_one(self, text: str) -> bool:
        """Enough to find the samples in a sheet."""
        exact = text.casefold() in self._sites or _unpadded(text) in self._padded
        return exact or (
            len(text) < 40
            and " " not in text
            and any(b - a > 2 and not text[a:b].isdigit() for a, b in self._spans(text))
        )

    def hint(self, text: str) -> str:
        """Never another site for an id that holds one."""
        if not (spans := self._spans(text)) or (
            text[slice(*spans[0])].isdigit() and text.isdigit()
        ):
            unknown = f"If it is no site of this round: {setting('field.qc', [text])}."
            slip = suggest(text, self._sites.values(), "\0") if len(text) in self._lengths else "\0"
            return unknown if slip == "\0" else f"{slip} `field.replace` corrects an id. {unknown}"
        before, after = text[: spans[0][0]], text[spans[0][1] :]
        after = re.sub(rf"{_DEPTH}([-_]){_DEPTH}", r"{top}\1{bottom}", after, count=1)
        return (
            f"If it is site {text[slice(*spans[0])]}: "
            f"{setting('field.ids', f'{before}{{site}}{after}')}."
        )

    def find_column(self, lab: LabTable) -> int | None:
        """The first column with a fitting header that names a site; or any that mostly does."""
        named, settings = lab.columns("site_id"), lab.settings
        for column in named:
            if any(self.read(text, settings) for text in set(lab.table.labels(column))):
                return column
        for column in set(range(len(lab.table.headers))) - lab.irrelevant:
            texts = set(lab.table.labels(column)[:2000]) - {""}
            known = [text for text in texts if not text.isdigit() and self.is_like_one(text)]
            if 2 * len(known) > len(texts):
                return column
        return None

    def identify(self, lab: LabTable, quality_control: list[str]) -> list[StratawiseError]:
        """Fill in the table's sites, and return the problems."""
        table, settings, problems = lab.table, lab.settings, []
        ids, statuses = table.labels(lab.id_column), lab.text("status")
        lab.used |= {lab.id_column, *lab.columns("qc")}
        kinds = {column: lab.cells(column) for column in lab.columns("qc")}
        marked = [status.casefold() == "qc" for status in statuses]
        read = {text: self.read(text, settings) for text in set(ids)}
        by_id = {
            text: _is_qc_id(text, settings) and text.casefold() not in self._sites for text in read
        }
        for column, cells in kinds.items():
            meaning = {kind: _is_qc_type(kind, settings) for kind in set(cells)}
            marked = [bool(mark or meaning[kind]) for mark, kind in zip(marked, cells, strict=True)]
            unknown = {
                kind: k
                for k, kind in enumerate(cells)
                if meaning[kind] is None and not by_id[ids[k]]
            }
            for kind, k in unknown.items():
                choice = setting("field.sample_types", {kind: "routine"})
                text = (
                    f'holds "{kind}", which may mark quality control. Say which it is: {choice}, '
                    "or qc."
                )
                problems.append(lab.unclear(column, text, k))
        hints: dict[str, str] = {}
        for k, text in enumerate(ids):
            if marked[k] or by_id[text]:
                quality_control.append(f"{table.cite(k)}: {text}")
            elif not read[text] and len(hints) < _MOST_HINTS and text not in hints:
                hints[text] = self.hint(text) if text else "Leave such rows out with `field.keep`."
                wrong = f'site "{text}" is not in the plan' if text else "has no site_id"
                if list(hints.values()).count(hints[text]) == 1:
                    problems.append(table.error(f"{wrong}. {hints[text]}", k))
            lab.sites.append(None if marked[k] or by_id[text] else read[text].get("site", ""))
        lab.from_ids = [read[text] for text in ids]
        if padded := listing(
            f"{one['padded']} for {one['site']}" for one in read.values() if "padded" in one
        ):
            table.notes.append(
                f"{table.cite()}: ids have lost their leading zeros, and were taken as {padded}."
            )
        return problems


def _compiled(pattern: str) -> re.Pattern[str]:
    parts = re.split(r"(\{\w+\}|\*)", pattern)
    special = {f"{{{name}}}": f"(?P<{name}>{text})" for name, text in _FIELDS.items()}
    special |= {"{site}": "\0", "*": "[^\0]*?"}
    return re.compile("".join(special.get(part) or re.escape(part) for part in parts), re.I)


def _is_qc_id(text: str, settings: LabFormat) -> bool:
    listed = any(fnmatchcase(text.casefold(), pattern.casefold()) for pattern in settings.qc)
    return listed or bool(vocabulary.QC_ID.fullmatch(text))


def _is_qc_type(kind: str, settings: LabFormat) -> bool | None:
    declared = {word.casefold(): meaning for word, meaning in settings.sample_types.items()}
    if kind.casefold() in declared:
        return declared[kind.casefold()] == "qc"
    if (
        vocabulary.QC_ID.fullmatch(kind)
        or vocabulary.QC_CODE.fullmatch(kind)
        or kind.casefold() in vocabulary.YES
    ):
        return True
    return False if not kind or vocabulary.ROUTINE.fullmatch(kind) else None


def join_key(lab: LabTable, keys: Sequence[LabTable]) -> bool:
    """Give a table of lab numbers the sites, sample types and layers of the key files."""
    headers = lab.table.headers
    numbers = [*lab.columns("lab_id"), *lab.columns("site_id")]
    for column in dict.fromkeys([*numbers, *range(len(headers))]):
        ids, found = lab.table.labels(column), _KeyRows()
        for key in keys:
            fitting = [
                k
                for k, h in enumerate(key.table.headers)
                if squeezed(h) == squeezed(headers[column]) != ""
            ]
            others = (
                range(len(key.table.headers))
                if column in lab.columns("lab_id")
                else key.columns("lab_id")
            )
            for own in [*fitting, *(others if column in numbers else [])]:
                cells = key.table.labels(own)
                if (
                    own != key.id_column
                    and (column in numbers or len(set(cells)) == len(cells) > 1)
                    and set(cells) & set(ids) - {""}
                ):
                    found |= _rows_by_number(key, own, cells, found)
                    break
        if found and (column in numbers or 2 * len(found.keys() & set(ids)) > len(set(ids))):
            lab.used.add(column)
            _append(lab, ids, found)
            return True
    return False


def _rows_by_number(key: LabTable, column: int, numbers: list[str], known: _KeyRows) -> _KeyRows:
    """What a key says of each lab number, bar its results and dates."""
    table, rows = key.table, dict(known)
    telling = re.compile(
        r"(?i)type|qc|depth|top|bottom|upper|lower|layer|horizon|matrix|^rep(licate)?$|^from|^to\b"
    )
    taken = {
        table.headers[k]: k
        for k, header in enumerate(table.headers)
        if telling.search(header) or header in key.settings.columns.values()
    }
    taken = {header: k for header, k in taken.items() if k not in (column, key.id_column)}
    sites = table.labels(key.id_column)
    for position, number in enumerate(numbers):
        row = {"": sites[position]} | {
            header: table.columns[k][position] for header, k in taken.items()
        }
        if number and rows.setdefault(number, row) != row:
            text = f'gives "{number}" to two samples. Choose the rows that hold with `field.keep`.'
            raise table.error(text, position)
    key.used.add(column)
    return rows


def _append(lab: LabTable, ids: list[str], rows: _KeyRows) -> None:
    table = lab.table
    headers = [
        h
        for h in dict.fromkeys(h for row in rows.values() for h in row)
        if not (h and table.matches(h))
    ]
    columns = [[rows.get(one, {"": one}).get(header, "") for one in ids] for header in headers]
    lab.id_column = len(table.headers)
    lab.table = replace(
        table,
        headers=[*table.headers, "site by the key", *headers[1:]],
        columns=[*table.columns, *columns],
    )
