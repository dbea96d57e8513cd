"""The one error that users are meant to see, and helpers to word it."""

import difflib
from collections.abc import Iterable, Sequence


class StratawiseError(ValueError):
    """Bad input or an impossible request. The message says what, where and what to do."""


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or else lists the choices."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = difflib.get_close_matches(str(word).casefold(), names, n=1, cutoff=0.6)
    if close:
        return f'Did you mean "{names[close[0]]}"?'
    return f"Choose from: {listing(list(names.values()), 20)}." if names else ""


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def raise_all(problems: Sequence[str], most: int = 200) -> None:
    """Report every problem at once, so that users mend their file in one go."""
    unique = list(dict.fromkeys(problems))
    if len(unique) > most:
        unique = [*unique[:most], f"... and {len(unique) - most} more problems."]
    if unique:
        raise StratawiseError("\n".join(unique))
