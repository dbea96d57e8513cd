"""A user who pastes the config lines that a refusal prints, and the files that such a user gets."""

import csv
import io
import re

import openpyxl
import yaml

from helpers import configure, estimates
from stratawise.errors import StratawiseError

_LINE = re.compile(r"`((?:field|rounds|prior): \{.*?\})`")
# Settings that set results aside, or change what they mean.
_CHANGES_DATA = re.compile(
    r"\b(qc|keep|ids|replace|missing|units|units_of|qualifiers|negatives|above_range|reruns|corrects"
    r"|supersedes|depth|depth_unit|moisture|dry_matter|sample_types|irrelevant|ignore)\"?:"
)
_COUNT = re.compile(r"\d (result|row|cell)s?\b")


def merged(a, b):
    if isinstance(a, dict) and isinstance(b, dict):
        return a | {key: merged(a.get(key), value) for key, value in b.items()}
    return b


def first_lines(error):
    """The first line that each problem offers. One that changes data must say how much."""
    lines = []
    for problem in error.problems:
        for line in _LINE.findall(problem.text)[:1]:
            assert not _CHANGES_DATA.search(line) or _COUNT.search(problem.text), problem.text
            lines.append(yaml.safe_load(line))
    return lines


def follow_advice(root, tries=3):
    """The estimates, after the first advice of each problem was taken; and the refusals."""
    refusals = []
    for _ in range(tries):
        try:
            return estimates(root), refusals
        except StratawiseError as error:
            refusals.append(str(error))
            config = yaml.safe_load((root / "config/config.yaml").read_text())
            for line in first_lines(error):
                config = merged(config, line)
            configure(root, **config)
    raise AssertionError("\n".join(refusals))


def as_csv(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode()


def workbook(sheets, change=None):
    """The content of an xlsx file. `change` is given the workbook before it is saved."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    if change:
        change(book)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
