"""Print the config's reference page, from its model. `make docs` runs this."""

import json
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from stratawise.config.section import Section, alternatives, is_section

# This makes the fields' docstrings their descriptions, and must be set before any section is
# defined. It is off elsewhere, since reading the source slows every job.
Section.model_config["use_attribute_docstrings"] = True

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
_TYPE_NAMES = {str: "text", int: "whole number", float: "number", bool: "true or false"}
_CONTAINER_NAMES = {list: "list", dict: "by name"}

# For each section, the dotted key under which the page describes it.
_SectionPaths = dict[type[BaseModel], str]


def _sections_in(annotation: Any) -> Iterator[tuple[type[BaseModel], str]]:
    """Yield the sections that a key can hold, each with what it adds to the key's path."""
    for kind in alternatives(annotation):
        container = typing.get_origin(kind)
        if is_section(kind):
            yield kind, ""
        elif container in _CONTAINER_NAMES:
            suffix = ".NAME" if container is dict else ""
            for section, _ in _sections_in(typing.get_args(kind)[-1]):
                yield section, suffix


def _add_section_paths(model: type[BaseModel], prefix: str, paths: _SectionPaths) -> None:
    """Enter in `paths` the first key under which each section within this model occurs."""
    for name, field in model.model_fields.items():
        for section, suffix in _sections_in(field.annotation):
            if section not in paths:
                paths[section] = f"{prefix}{name}{suffix}"
                _add_section_paths(section, f"{paths[section]}.", paths)


def _describe_type(annotation: Any, paths: _SectionPaths) -> str:
    """Return in words what a key may hold, with a link for a section."""
    descriptions = []
    for kind in alternatives(annotation):
        origin = typing.get_origin(kind)
        arguments = typing.get_args(kind)
        if origin is typing.Literal:
            descriptions += [f"`{value}`" for value in arguments]
        elif origin in _CONTAINER_NAMES:
            items = _describe_type(arguments[-1], paths)
            descriptions.append(f"{_CONTAINER_NAMES[origin]}: {items}")
        elif is_section(kind):
            anchor = paths[kind].replace(".", "").lower()
            descriptions.append(f"[block](#{anchor})")
        elif kind in _TYPE_NAMES:
            descriptions.append(_TYPE_NAMES[kind])
    return ", ".join(descriptions)


def _describe_default(field: FieldInfo) -> str:
    """Return a key's default as the config writes it, or nothing for an empty one."""
    if field.is_required():
        return "required"
    if field.default_factory or field.default in (None, [], {}):
        return ""
    return f"`{json.dumps(field.default)}`"


def _section_lines(section: type[BaseModel], paths: _SectionPaths) -> list[str]:
    """Return a section's heading, its docstring, and the table of its keys."""
    path = paths[section]
    is_nested = "." in path.removesuffix(".NAME")
    lines = [
        f"### {path}\n" if is_nested else f"## {path}\n",
        f"{section.__doc__}\n",
        "| Key | Value | Default | Meaning |",
        "|---|---|---|---|",
    ]
    for name, field in section.model_fields.items():
        assert field.description, f"{path}.{name} needs a docstring"
        value = _describe_type(field.annotation, paths)
        meaning = " ".join(field.description.split())
        lines.append(f"| `{name}` | {value} | {_describe_default(field)} | {meaning} |")
    return [*lines, ""]


def page() -> str:
    """Return the whole page, in Markdown."""
    paths: _SectionPaths = {}
    _add_section_paths(Config, "", paths)
    lines = [_INTRODUCTION]
    for section in paths:
        lines += _section_lines(section, paths)
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
