"""Print the config's reference page, from its model. `make docs` runs this."""

import inspect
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

from stratawise.config.derivation import Derivation  # noqa: E402
from stratawise.config.inputs import Located, ResultFormat, Shapes, TableFormat  # noqa: E402
from stratawise.config.precision import Limit  # noqa: E402
from stratawise.config.schema import Config  # noqa: E402
from stratawise.config.survey import LabFormat  # noqa: E402

_INTRODUCTION = """# Config reference

<!-- Written by `make docs` from the config's model. Edit that instead. -->

This page lists every key of a study's `config/config.yaml`. Only `frame` and `targets` are
required, and most studies need no more than this:

```yaml
study: {name: Home farm, crs: "EPSG:32632"}
frame:
  boundary: data/fields.gpkg
  exclude: data/yard.gpkg
  covariates: {elevation: data/elevation.tif}
prior: data/points.csv
targets:
  carbon: {unit: "%", depth: [0, 30], model: auto, precision: {cv: 0.05}}
allocation: {waves: 2}
selection: {method: balanced}
```

## The keys that most studies need

| Key | Says |
|---|---|
| [`study.name`](#study) | The title of the reports |
| [`study.crs`](#study) | The coordinate system, for files that name none |
| [`frame.boundary`](#frameboundary) | The outline of the ground that the answer is about |
| [`frame.exclude`](#frameexclude) | Ground to leave out, such as a yard or a pond |
| [`frame.covariates`](#framecovariatesname) | Maps that cover that ground, such as elevation |
| [`prior`](#prior) | The file of earlier measurements, with columns `x`, `y` and the targets |
| [`targets.NAME.unit`](#targetsname) | The unit of what you measure |
| [`targets.NAME.depth`](#deriving-a-target) | The top and the bottom of the soil to sample, in cm |
| [`targets.NAME.model`](#targetsname) | How the prior becomes a map; `auto` chooses for you |
| [`targets.NAME.precision`](#a-limit) | How precise the mean must be; `cv: 0.05` is about ±10% |
| [`allocation.waves`](#allocation) | Whether the crew can go back for more sites if need be |
| [`selection.method`](#selection) | How the sites are drawn; `balanced` needs the fewest |

[Choosing a design](design.md) explains the terms, and when to choose what.

## How to read the rest

Each heading below is a block of the config. A dot means "inside", so `frame.boundary` is the key
`boundary` under `frame`. `NAME` stands for a name of your own, and "by name" for pairs of a name
and a value, such as `{zinc: Zn}`. Keys that several blocks take are given once, under
[Shared keys](#shared-keys).

Paths start at the study's folder. A block with a `path` may be written as just that path, and a
list of one item as just that item.

A formula holds variables, numbers, `+ - * / ^`, and `sqrt`, `log`, `log10`, `log1p`, `exp`, `abs`,
`sin` and `cos`. A condition adds `< <= > >= == !=`, `and`, `or` and `not`. `x` and `y` are
variables too, in the [working system](inputs.md#coordinate-systems) and never in degrees.
`factor(soil)` reads numbers as classes, and a name with spaces goes in backticks.
"""
# The classes whose keys several blocks inherit, with the heading under which the page gives them.
_SHARED_HEADINGS: dict[type[BaseModel], str] = {
    Limit: "A limit",
    Derivation: "Deriving a target",
    Shapes: "Reading a map",
    TableFormat: "Reading a table",
    Located: "Reading coordinates",
    ResultFormat: "Reading results",
    LabFormat: "Reading field files",
}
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


def _link(text: str, heading: str) -> str:
    """Return a link to a heading of the page."""
    anchor = heading.replace(".", "").replace(" ", "-").lower()
    return f"[{text}](#{anchor})"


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
            heading = _SHARED_HEADINGS.get(kind, paths[kind])
            descriptions.append(_link("block", heading))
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


def _own_keys(section: type[BaseModel]) -> list[str]:
    """Return the keys of a section that it does not inherit from a shared class."""
    own_classes = [
        base for base in section.__mro__ if base is section or base not in _SHARED_HEADINGS
    ]
    declared = {name for base in own_classes for name in inspect.get_annotations(base)}
    return [name for name in section.model_fields if name in declared]


def _table_lines(section: type[BaseModel], paths: _SectionPaths) -> list[str]:
    """Return the table of a section's own keys, or nothing if it has none."""
    rows = []
    for name in _own_keys(section):
        field = section.model_fields[name]
        assert field.description, f"{section.__name__}.{name} needs a docstring"
        value = _describe_type(field.annotation, paths)
        meaning = " ".join(field.description.split())
        rows.append(f"| `{name}` | {value} | {_describe_default(field)} | {meaning} |")
    if not rows:
        return []
    return ["| Key | Value | Default | Meaning |", "|---|---|---|---|", *rows, ""]


def _section_lines(section: type[BaseModel], paths: _SectionPaths) -> list[str]:
    """Return a block's heading, its docstring, links to its shared keys, and its own keys."""
    path = paths[section]
    is_nested = "." in path.removesuffix(".NAME")
    lines = [f"### {path}\n" if is_nested else f"## {path}\n", f"{inspect.getdoc(section)}\n"]
    links = [
        _link(heading, heading)
        for shared, heading in _SHARED_HEADINGS.items()
        if issubclass(section, shared)
    ]
    if links:
        lines.append(f"It takes the shared keys under: {', '.join(links)}.\n")
    return lines + _table_lines(section, paths)


def page() -> str:
    """Return the whole page, in Markdown."""
    paths: _SectionPaths = {}
    _add_section_paths(Config, "", paths)
    lines = [_INTRODUCTION]
    for section in paths:
        if section not in _SHARED_HEADINGS:
            lines += _section_lines(section, paths)
    lines.append("## Shared keys\n")
    for shared, heading in _SHARED_HEADINGS.items():
        lines += [f"### {heading}\n", f"{inspect.getdoc(shared)}\n", *_table_lines(shared, paths)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(page(), end="")
