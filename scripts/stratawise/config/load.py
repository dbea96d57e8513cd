"""Read a config, and turn whatever is wrong with it into a message that names the key."""

import json
import re
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from stratawise.config.schema import Config
from stratawise.errors import StratawiseError, raise_all, suggest

CONFIG_FILE = Path("config/config.yaml")


class _Loader(yaml.SafeLoader):
    """YAML without its traps: no repeated keys, and `007`, `NO` or `2027-05-01` stay text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f'the key "{key.value}" stands twice', problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


def _keep_text_unless(kind: str, pattern: str) -> None:
    tag = f"tag:yaml.org,2002:{kind}"
    usual = yaml.SafeLoader.yaml_constructors[tag]
    _Loader.add_constructor(
        tag,
        lambda loader, node: usual(loader, node) if re.match(pattern, node.value) else node.value,
    )


_keep_text_unless("bool", r"(?i)true|false")
_keep_text_unless("int", r"[-+]?(0|[1-9][\d_]*)$")
_keep_text_unless("float", r"[^:]*$")
_keep_text_unless("timestamp", r"$")


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """The validated config. Overrides that are a whole config replace the file."""
    overrides = dict(overrides or {})
    if {"frame", "targets"} <= set(overrides):
        return validate(overrides, "config")
    return validate(_merged(_read(path), overrides), str(path))


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise StratawiseError(
            "not found. Go to the study's folder, name it with -d, or start a study "
            "with `stratawise init DIR`.",
            path,
        )
    raw = path.read_bytes()
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if path.suffix == ".json":
            return dict(json.loads(text))
        settings = yaml.load(text.replace("\xa0", " "), _Loader)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise StratawiseError("not UTF-8. Save the file as UTF-8.", path, f"line {line}") from None
    except json.JSONDecodeError as error:
        raise StratawiseError(f"{error.msg}.", path, f"line {error.lineno}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}" if mark else None
        raise StratawiseError(
            f"{error.problem}. Check the brackets, quotes and indentation there, "
            "and indent with spaces.",
            path,
            place,
        ) from None
    except RecursionError:
        raise StratawiseError("is nested too deeply. Check its brackets.", path) from None
    except yaml.YAMLError:
        raise StratawiseError("holds control characters. Save it as UTF-8.", path) from None
    if not isinstance(settings, dict):
        raise StratawiseError("holds no settings. It needs `frame:` and `targets:`.", path)
    return settings


def _merged(base: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        result[key] = _merged(base[key], value) if nested else value
    return result


def validate(settings: Mapping[str, Any], origin: str) -> Config:
    return validate_section(Config, settings, origin)


Model = typing.TypeVar("Model", bound=BaseModel)


def validate_section(model: type[Model], settings: Mapping[str, Any], origin: str) -> Model:
    """One section of the config, or an error with a line for each key that is wrong."""
    try:
        return model.model_validate(settings)
    except RecursionError:
        raise StratawiseError("is nested too deeply. Check its brackets.", origin) from None
    except ValidationError as failure:
        errors = failure.errors()
    found: dict[str, list[str]] = {}
    # A misspelt key is also a missing one; name the slip only.
    slips = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    for error in errors:
        follows = error["type"] == "missing" or error["input"] == 0
        if follows and error["loc"][:-1] in slips:
            continue
        keys, parent = _locate(model, error["loc"])
        if isinstance(cause := error.get("ctx", {}).get("error"), StratawiseError) and cause.key:
            found.setdefault(".".join([*keys, cause.key]), []).append(cause.text)
            continue
        found.setdefault(".".join(keys), []).append(_explain(error, keys, parent))
    raise_all(
        [
            StratawiseError(" Or: ".join(dict.fromkeys(texts[:2])), origin, key=key or None)
            for key, texts in found.items()
            if not any(other.startswith(key + ".") for other in found)
        ]
    )
    raise AssertionError("a failed validation has errors")


def alternatives(annotation: Any) -> list[Any]:
    """The plain types behind unions and annotations."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in arguments for kind in alternatives(argument)]
    return [annotation]


def is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def _locate(model: Any, location: Sequence[str | int]) -> tuple[list[str], Any]:
    """The keys as the user wrote them, without pydantic's names for union members."""
    keys, parent, kinds = [], model, [model]

    for step in location:
        if len(kinds) > 1:
            kinds = [k for k in kinds if is_section(k) or typing.get_origin(k) is dict]
            continue
        if not kinds or step == "[key]":
            break
        keys.append(str(step))
        if is_section(kinds[0]):
            parent = kinds[0]
            field = parent.model_fields.get(step)
            annotation = field.annotation if field else None
        else:
            annotation = (typing.get_args(kinds[0]) or [None])[-1]
        kinds = [kind for kind in alternatives(annotation) if kind not in (None, type(None))]
    return keys, parent


def _explain(error: Any, keys: list[str], parent: Any) -> str:
    value, kind = error["input"], error["type"]
    if kind == "extra_forbidden" and value is None and re.search(r":|^\d", keys[-1]):
        return "unknown key. Write decimals with a point, and a space after each colon: {cv: 0.05}."
    if kind == "extra_forbidden":
        homes = [home for home in _homes(Config, keys[-1]) if home != ".".join(keys[:-1])]
        elsewhere = f"It belongs under `{homes[0]}`." if homes else None
        return f"unknown key. {suggest(keys[-1], parent.model_fields, elsewhere)}"
    if kind == "missing":
        return f"is required. Add `{keys[-1]}`."
    if kind == "literal_error":
        return f'"{value}" is not known. ' + suggest(
            value, re.findall(r"'([^']*)'", error["ctx"]["expected"])
        )
    if kind == "value_error":
        return str(error["ctx"]["error"])
    if kind in ("float_parsing", "int_parsing"):
        return f'"{value}" is not a number. Write it like 5 or 0.05, without a unit or %.'
    if kind in ("model_type", "dict_type"):
        inner = (
            alternatives(parent.model_fields[keys[-1]].annotation)[0]
            if (keys and keys[-1] in parent.model_fields)
            else None
        )
        example = next(iter(inner.model_fields)) if inner and is_section(inner) else "key"
        example = value[0] if example == "key" and isinstance(value, list) and value else example
        return f"expected keys with values, like {{{example}: ...}}, but got {value!r}."
    if kind == "too_short":
        return "is empty. Name at least one."
    return f"{str(error['msg']).replace('Input should', 'must')}, but is {value!r}."


def _homes(model: Any, key: str, prefix: str = "") -> Iterator[str]:
    """The sections that have a key of this name."""
    for name, field in model.model_fields.items():
        if name == key and prefix:
            yield prefix[:-1]
        for kind in alternatives(field.annotation):
            if is_section(kind):
                yield from _homes(kind, key, f"{prefix}{name}.")
            elif typing.get_origin(kind) is dict and is_section(typing.get_args(kind)[1]):
                yield from _homes(typing.get_args(kind)[1], key, f"{prefix}{name}.NAME.")
