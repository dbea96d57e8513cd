"""The one error that users are meant to see, and helpers to word it."""

import difflib
import json
from collections.abc import Iterable, Sequence
from typing import Any

# How alike a word and a choice must be for the one to pass for a slip. It is difflib's default.
_LEAST_SIMILARITY = 0.6
# A message lists so many choices, and counts the rest.
_MOST_CHOICES = 20


class StratawiseError(ValueError):
    """Bad input or an impossible request. `text` says what is wrong and what to do.

    `file`, the `place` in it and the config's `key` say where, as far as they apply. An error
    that stands for several has them all in `problems`, and the fields of the first.
    """

    def __init__(
        self, text: str, file: object = None, place: str | None = None, key: str | None = None
    ) -> None:
        super().__init__(text)
        self.text = text
        self.file = None if file is None else str(file)
        self.place = place
        self.key = key
        self.others: list[StratawiseError] = []

    @property
    def fields(self) -> dict[str, Any]:
        """The arguments that make this error again, without the others."""
        return {"text": self.text, "file": self.file, "place": self.place, "key": self.key}

    @property
    def problems(self) -> list["StratawiseError"]:
        """Each of the problems that this error stands for, as an error by itself."""
        return [StratawiseError(**self.fields), *self.others]

    def __str__(self) -> str:
        """Return a line for each problem, in the form `file, place: key: text`."""
        location = ", ".join(part for part in (self.file, self.place) if part)
        first_line = ": ".join(part for part in (location, self.key, self.text) if part)
        return "\n".join([first_line, *map(str, self.others)])


def closest(word: object, choices: Iterable[object]) -> str | None:
    """Return the choice that the word may be a slip for, whatever their letter case."""
    by_folded = {str(choice).casefold(): str(choice) for choice in choices}
    folded_word = str(word).casefold()
    matches = difflib.get_close_matches(folded_word, by_folded, n=1, cutoff=_LEAST_SIMILARITY)
    return by_folded[matches[0]] if matches else None


def suggest(word: object, choices: Iterable[object], otherwise: str | None = None) -> str:
    """Return a sentence that offers the nearest choice.

    If none is near, return `otherwise`, or else a sentence that lists the choices.
    """
    names = list(dict.fromkeys(map(str, choices)))
    nearest = closest(word, names)
    if nearest:
        return f'Did you mean "{nearest}"?'
    if otherwise:
        return otherwise
    return f"Choose from: {listing(names, _MOST_CHOICES)}." if names else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first few items with commas between them, and how many more there are."""
    texts = list(map(str, items))
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 result" or "12 results"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def raise_all(problems: Sequence[StratawiseError], most: int = 200) -> None:
    """Raise one error for all these problems, if any, so that users mend their file in one go.

    Each message is given once, and those beyond `most` are only counted.
    """
    by_message = {str(problem): problem for error in problems for problem in error.problems}
    distinct = list(by_message.values())
    if not distinct:
        return
    if len(distinct) > most:
        remainder = StratawiseError(f"... and {len(distinct) - most} more problems.")
        distinct = [*distinct[:most], remainder]
    first, *others = distinct
    first.others = others
    raise first


def setting(key: str, value: object) -> str:
    """Return the line of the config that sets a dotted key, ready to be pasted or merged into it.

    For the key `allocation.n` and the value 50, it is `allocation: {n: 50}`, with the backticks.
    """
    text = json.dumps(value, ensure_ascii=False)
    section, *inner_keys = key.split(".")
    for name in reversed(inner_keys):
        quoted = name if name.isidentifier() else json.dumps(name)
        text = f"{{{quoted}: {text}}}"
    return f"`{section}: {text}`"
