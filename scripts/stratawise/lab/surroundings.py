"""The text around a table, cut into clauses, and which analytes each clause speaks of."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from stratawise.files.measurement_units import split_header
from stratawise.files.table import Table, label

# A full stop ends a clause only before a capital, so that "wt. basis" stays whole.
_CLAUSE_END = re.compile(r"[;\n]|(?<=[a-z)%]{2})\.\s+(?=[A-Z])")
# What follows these words is an exception, which the table marks where it applies.
_EXCEPTION = re.compile(r"(?i)\b(unless|except|other than)\b.*")
# A shorter name is a chemical symbol, and in another letter case an ordinary word: As, In.
_SHORTEST_NAME_IN_ANY_CASE = 3


class Clauses(NamedTuple):
    """The clauses that name an analyte or stand by its column, and all the others."""

    own: list[str]
    others: list[str]


def clauses_in(lines: Iterable[str]) -> list[str]:
    """Return the clauses of these lines, without the exceptions that they allow."""
    parts = [part for line in lines for part in _CLAUSE_END.split(line)]
    clauses = [_EXCEPTION.sub("", part).strip() for part in parts]
    return list(dict.fromkeys(filter(None, clauses)))


def near_lines(table: Table) -> list[str]:
    """Return the text that is this table's alone or closes its sheet, and the sheet's name."""
    return [*table.remarks, *table.footnotes, table.sheet or ""]


def all_lines(table: Table) -> list[str]:
    """Return all text around a table, in its own sheet and in the sheets that hold no table."""
    return near_lines(table) + [line for lines in table.wider_remarks for line in lines]


def column_lines(table: Table, column: int) -> list[str]:
    """Return the further headers of a column, and the comments on them."""
    captions = table.captions_of(column, "") + table.captions_of(column, "other")
    lines = [f"{caption.title} {label(caption.cell)}".strip() for caption in captions]
    comments = [mark for mark in table.marks if mark.is_comment and mark.row is None]
    return lines + [mark.text for mark in comments if mark.column == column]


def clauses_about(lines: Iterable[str], names: Iterable[str]) -> Clauses:
    """Sort the clauses of these lines by whether they hold one of an analyte's names."""
    pattern = names_pattern(tuple(names))
    clauses = clauses_in(lines)
    own = [clause for clause in clauses if pattern.search(clause)]
    return Clauses(own, [clause for clause in clauses if clause not in own])


@cache
def names_pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    """Return a pattern that finds these names or headers as words. With none, it finds nothing."""
    spellings = ["(?!)"]
    for header in filter(None, names):
        name = split_header(header)[0]
        spelling = "[ _]".join(map(re.escape, re.split("[ _]", name)))
        if len(name) >= _SHORTEST_NAME_IN_ANY_CASE:
            spellings.append(f"(?i:{spelling})")
        else:
            spellings += [spelling, spelling.upper(), f"{spelling.capitalize()}(?! rec)"]
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(spellings)})(?![^\W_])")
