"""Turn pydantic's validation errors into messages that name the key and say what to do."""

import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from stratawise.config.schema import Config
from stratawise.config.section import alternatives, is_section
from stratawise.errors import StratawiseError, suggest

# A key that may hold several types gets an error for each of them. So many are shown.
_MOST_ALTERNATIVES = 2


def explain_errors(
    model: type[BaseModel], errors: Sequence[ErrorDetails], origin: str
) -> list[StratawiseError]:
    """Return one problem for each key that failed the validation of this model."""
    texts_by_key: dict[str, list[str]] = {}
    for error in _without_consequences(errors):
        key, text = _key_and_text(model, error)
        texts_by_key.setdefault(key, []).append(text)

    problems = []
    for key, texts in texts_by_key.items():
        has_problem_inside = any(other.startswith(f"{key}.") for other in texts_by_key)
        if not has_problem_inside:
            distinct_texts = dict.fromkeys(texts[:_MOST_ALTERNATIVES])
            problems.append(StratawiseError(" Or: ".join(distinct_texts), origin, key=key or None))
    return problems


def _without_consequences(errors: Sequence[ErrorDetails]) -> Iterator[ErrorDetails]:
    """Yield the errors, except those that merely follow from an unknown key in the same block.

    A misspelt key is also a missing one, and YAML reads `{cv: 0,05}` as a 0 and the key `05`.
    """
    blocks_with_unknown_key = {
        error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"
    }
    for error in errors:
        may_follow = error["type"] == "missing" or error["input"] == 0
        if not (may_follow and error["loc"][:-1] in blocks_with_unknown_key):
            yield error


def _key_and_text(model: type[BaseModel], error: ErrorDetails) -> tuple[str, str]:
    """Return the dotted key that an error is about, and what to tell the user."""
    keys, section = _locate(model, error["loc"])
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, StratawiseError) and cause.key:
        return ".".join([*keys, cause.key]), cause.text
    return ".".join(keys), _explain(error, keys, section)


def _locate(
    model: type[BaseModel], location: Sequence[str | int]
) -> tuple[list[str], type[BaseModel]]:
    """Return the keys of an error's location as the user wrote them, and the innermost section.

    After a key that may hold several types, pydantic adds a step that names the type it tried.
    """
    keys = []
    section = model
    possible_types: list[Any] = [model]
    for step in location:
        if len(possible_types) > 1:
            possible_types = [kind for kind in possible_types if _has_keys(kind)]
            continue
        if not possible_types or step == "[key]":
            break
        keys.append(str(step))
        container = possible_types[0]
        if is_section(container):
            section = container
        possible_types = _types_within(container, step)
    return keys, section


def _has_keys(kind: Any) -> bool:
    return is_section(kind) or typing.get_origin(kind) is dict


def _types_within(container: Any, key: str | int) -> list[Any]:
    """Return the types, other than None, that a section, a dict or a list may hold at this key."""
    if is_section(container):
        field = container.model_fields.get(key)
        annotation = field.annotation if field else None
    else:
        arguments = typing.get_args(container)
        annotation = arguments[-1] if arguments else None
    return [kind for kind in alternatives(annotation) if kind not in (None, type(None))]


def _explain(error: ErrorDetails, keys: list[str], section: type[BaseModel]) -> str:
    """Return the text for an error at these keys, the last of which lies in this section."""
    value = error["input"]
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key. {_unknown_key_advice(keys, value, section)}"
        case "missing":
            return f"is required. Add `{keys[-1]}`."
        case "literal_error":
            choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
            return f'"{value}" is not known. {suggest(value, choices)}'
        case "value_error":
            return str(error["ctx"]["error"])
        case "float_parsing" | "int_parsing":
            return f'"{value}" is not a number. Write it like 5 or 0.05, without a unit or %.'
        case "model_type" | "dict_type":
            example = _example_key(keys, value, section)
            return f"expected keys with values, like {{{example}: ...}}, but got {value!r}."
        case "string_type" if isinstance(value, bool):
            return 'YAML takes yes, no, on and off for true or false. Put it in quotes: "yes".'
        case "too_short":
            return "is empty. Name at least one."
        case _:
            return f"{error['msg'].replace('Input should', 'must')}, but is {value!r}."


def _unknown_key_advice(keys: list[str], value: Any, section: type[BaseModel]) -> str:
    """Return advice on a key that this section lacks: its spelling, or where it belongs."""
    key = keys[-1]
    # YAML makes keys without a value of `{cv:0.05}`, and of the 05 in `{cv: 0,05}`.
    if value is None and re.search(r":|^\d", key):
        return "Write decimals with a point, and a space after each colon: {cv: 0.05}."
    written_under = ".".join(keys[:-1])
    other_sections = [path for path in _sections_with(Config, key) if path != written_under]
    elsewhere = f"It belongs under `{other_sections[0]}`." if other_sections else None
    return suggest(key, section.model_fields, elsewhere)


def _example_key(keys: list[str], value: Any, section: type[BaseModel]) -> Any:
    """Return a key to show in an example of the block that should stand in place of `value`."""
    if keys and keys[-1] in section.model_fields:
        expected = alternatives(section.model_fields[keys[-1]].annotation)[0]
        if is_section(expected):
            return next(iter(expected.model_fields))
    if isinstance(value, list) and value:
        return value[0]
    return "key"


def _sections_with(model: type[BaseModel], key: str, prefix: str = "") -> Iterator[str]:
    """Yield the dotted path of each section within this model that has a key of this name."""
    for name, field in model.model_fields.items():
        if name == key and prefix:
            yield prefix.removesuffix(".")
        for kind in alternatives(field.annotation):
            if is_section(kind):
                yield from _sections_with(kind, key, f"{prefix}{name}.")
            elif typing.get_origin(kind) is dict:
                value_type = typing.get_args(kind)[1]
                if is_section(value_type):
                    yield from _sections_with(value_type, key, f"{prefix}{name}.NAME.")
