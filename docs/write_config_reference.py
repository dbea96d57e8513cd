"""The config's reference page, written from its model: `make docs`."""

import json
import typing
from collections.abc import Iterator
from typing import Any

from stratawise.config.section import Section

# Before any section is defined. It is off elsewhere, since reading the source slows every job.
Section.model_config["use_attribute_docstrings"] = True

from stratawise.config.load import alternatives, is_section  # noqa: E402
from stratawise.config.schema import Config  # noqa: E402

_INTRODUCTION = """# Config reference

<!-- Written by `make docs` from the config's model. Edit that instead. -->

A study's settings are in `config/config.yaml`, and its paths start at the study's folder. Only
`frame` and `targets` are required. A block with a `path` may be written as just that path, and a
list of one item as just that item. `NAME` stands for a name of your own.

A formula holds variables, numbers, `+ - * / ^`, and `sqrt`, `log`, `log10`, `log1p`, `exp`, `abs`,
`sin` and `cos`. A condition adds `< <= > >= == !=`, `and`, `or` and `not`. `x` and `y` are
variables too, in the [working system](inputs.md#coordinate-systems) and never in degrees.
`factor(soil)` reads numbers as classes, and a name with spaces goes in backticks.
"""
_KINDS = {str: "text", int: "whole number", float: "number", bool: "true or false"}


def _inner(annotation: Any) -> Iterator[tuple[Any, str]]:
    """The sections that a key can hold, each with what it adds to the key's path."""
    for kind in alternatives(annotation):
        if is_section(kind):
            yield kind, ""
        elif typing.get_origin(kind) in (dict, list):
            suffix = ".NAME" if typing.get_origin(kind) is dict else ""
            yield from ((inner, suffix) for inner, _ in _inner(typing.get_args(kind)[-1]))


def _kind(annotation: Any, homes: dict[Any, str]) -> str:
    words = []
    for kind in alternatives(annotation):
        origin, arguments = typing.get_origin(kind), typing.get_args(kind)
        if origin is typing.Literal:
            words += [f"`{value}`" for value in arguments]
        elif origin in (list, dict):
            words.append(
                f"{'list' if origin is list else 'by name'}: {_kind(arguments[-1], homes)}"
            )
        elif is_section(kind):
            words.append(f"[block](#{homes[kind].replace('.', '').lower()})")
        elif kind in _KINDS:
            words.append(_KINDS[kind])
    return ", ".join(words)


def _find_homes(model: Any, prefix: str, homes: dict[Any, str]) -> dict[Any, str]:
    """The first key under which each section occurs."""
    for name, field in model.model_fields.items():
        for kind, suffix in _inner(field.annotation):
            if kind not in homes:
                homes[kind] = f"{prefix}{name}{suffix}"
                _find_homes(kind, f"{homes[kind]}.", homes)
    return homes


def page() -> str:
    homes, lines = _find_homes(Config, "", {}), [_INTRODUCTION]
    for model, path in homes.items():
        lines += [
            f"{'###' if '.' in path.removesuffix('.NAME') else '##'} {path}\n",
            f"{model.__doc__}\n",
        ]
        lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for name, field in model.model_fields.items():
            plain = not field.default_factory and field.default not in (None, [], {})
            default = "required" if field.is_required() else ""
            default = default or (f"`{json.dumps(field.default)}`" if plain else "")
            meaning = " ".join(field.description.split())
            lines.append(f"| `{name}` | {_kind(field.annotation, homes)} | {default} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
