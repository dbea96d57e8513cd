"""Guess which of a file's names stands for an analyte, to advise on it.

A guess is never read unasked, since "P" may be another phosphorus than the one that is wanted.
"""

import re
from collections.abc import Iterable, Sequence

from stratawise.errors import listing, setting
from stratawise.files.conversion import without_units
from stratawise.files.table import folded

# An instrument's export has its results after a dozen other columns.
MOST_HEADERS_LISTED = 30

ORGANIC_CARBON = ("soc", "oc", "toc", "corg", "organic_carbon", "soil_organic_carbon")
# The names in each group mean the same. They are folded, as `table.folded` makes them.
_SYNONYMS = (
    (*ORGANIC_CARBON, "total_organic_carbon"),
    ("om", "som", "organic_matter"),
    ("bd", "bulk_density", "dry_bulk_density"),
    ("al", "aluminium", "aluminum"),
    ("as", "arsenic"),
    ("b", "boron"),
    ("ba", "barium"),
    ("c", "carbon"),
    ("ca", "calcium"),
    ("cd", "cadmium"),
    ("co", "cobalt"),
    ("cr", "chromium"),
    ("cu", "copper"),
    ("fe", "iron"),
    ("hg", "mercury"),
    ("k", "potassium"),
    ("mg", "magnesium"),
    ("mn", "manganese"),
    ("mo", "molybdenum"),
    ("n", "nitrogen"),
    ("na", "sodium"),
    ("ni", "nickel"),
    ("p", "phosphorus"),
    ("pb", "lead"),
    ("s", "sulfur", "sulphur"),
    ("sb", "antimony"),
    ("se", "selenium"),
    ("v", "vanadium"),
    ("zn", "zinc"),
)
# Beside an analyte's name, these words mark a column that accompanies its results.
_COMPANION = re.compile(r"(^|_)(err\w*|sd|flag|qual\w*|units?|lo[dqr]|rating|index)(_|$)")
_RESULT_WORD = re.compile(r"_(result|value|conc[a-z]*)$")


def names_alike(analyte: str, names: Iterable[str]) -> list[str]:
    """Return those of a file's names that hold the analyte's name or symbol as a word."""
    synonyms = _synonyms_of(analyte)
    alike = []
    for name in dict.fromkeys(names):
        words = _words_of(name)
        has_synonym = any(f"_{synonym}_" in f"_{words}_" for synonym in synonyms)
        if has_synonym and not _COMPANION.search(words):
            alike.append(name)
    return alike


def mapping_advice(analytes: Sequence[str], names: Sequence[str], key: str) -> str:
    """Return the advice to map a file's `names` to the analytes, in the setting `key`.

    It has a line for the analytes that one name alone fits, with no further word in it.
    """
    certain = {}
    questions = []
    for analyte in analytes:
        alike = names_alike(analyte, names)
        if len(alike) == 1 and _words_of(alike[0]) in _synonyms_of(analyte):
            certain[analyte] = alike[0]
        elif alike:
            questions.append(f"{analyte} may be {listing(map(_quoted, alike))}.")
    sentences = [*questions, f"Map the lab's names in `{key}`."]
    if certain:
        pairs = listing(f'"{name}" is {analyte}' for analyte, name in certain.items())
        offer = f"If {pairs}: {setting(key, certain)}."
        sentences = [offer, *sentences] if questions else [offer]
    return " ".join(sentences)


def _synonyms_of(analyte: str) -> Sequence[str]:
    """Return the folded names of an analyte, with its own among them."""
    name = folded(analyte)
    return next((group for group in _SYNONYMS if name in group), [name])


def _words_of(name: str) -> str:
    """Return a name's words in lower case, with underscores between them and without its unit."""
    words = "_".join(re.findall(r"[^\W_]+", without_units(name).casefold()))
    return _RESULT_WORD.sub("", words)


def _quoted(name: str) -> str:
    return f'"{name}"'
