"""The one error that users are meant to see, and helpers to word it."""

import difflib
import json
from collections.abc import Iterable, Sequence
from typing import Any


class StratawiseError(ValueError):
    """Bad input or an impossible request. `text` says what is wrong and what to do.

    `file`, the `place` in it and the config's `key` say where, as far as they apply. An error
    that stands for several has them all in `problems`, and the fields of the first.
    """

    def __init__(
        self, text: str, file: object = None, place: str | None = None, key: str | None = None
    ) -> None:
        super().__init__(text)
        self.text, self.file = text, None if file is None else str(file)
        self.place, self.key = place, key
        self.others: list[StratawiseError] = []

    @property
    def fields(self) -> dict[str, Any]:
        """The arguments that make this error again, without the others."""
        return {"text": self.text, "file": self.file, "place": self.place, "key": self.key}

    @property
    def problems(self) -> list["StratawiseError"]:
        return [StratawiseError(**self.fields), *self.others]

    def __str__(self) -> str:
        where = ", ".join(filter(None, [self.file, self.place]))
        own = ": ".join(filter(None, [where, self.key, self.text]))
        return "\n".join([own, *map(str, self.others)])


def closest(word: object, choices: Iterable[object]) -> str | None:
    """The choice that the word may be a slip for."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.6)
    return names[close[0]] if close else None


def suggest(word: object, choices: Iterable[object], otherwise: str | None = None) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    names = list(dict.fromkeys(map(str, choices)))
    if close := closest(word, names):
        return f'Did you mean "{close}"?'
    return otherwise or (f"Choose from: {listing(names, 20)}." if names else "")


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = list(map(str, items))
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def raise_all(problems: Sequence[StratawiseError], most: int = 200) -> None:
    """Report every problem at once, so that users mend their file in one go."""
    unique = list({str(one): one for error in problems for one in error.problems}.values())
    if len(unique) > most:
        unique = [*unique[:most], StratawiseError(f"... and {len(unique) - most} more problems.")]
    if unique:
        unique[0].others = unique[1:]
        raise unique[0]


def setting(key: str, value: object) -> str:
    """A line of the config, ready to be pasted or merged into it."""
    text = json.dumps(value, ensure_ascii=False)
    first, *rest = key.split(".")
    for name in reversed(rest):
        text = f"{{{name if name.isidentifier() else json.dumps(name)}: {text}}}"
    return f"`{first}: {text}`"
