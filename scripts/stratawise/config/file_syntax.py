"""Read a config file, in YAML or JSON, into plain dictionaries and lists."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import yaml

from stratawise.errors import StratawiseError

NESTED_TOO_DEEPLY = "is nested too deeply. Check its brackets."
_YAML_TAG = "tag:yaml.org,2002:"
_YAML_MERGE_KEY = "<<"


class _StrictLoader(yaml.SafeLoader):
    """YAML without its traps: no repeated keys, and `007`, `NO` or `2027-05-01` stay text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """Build a mapping whose keys are all text, and refuse a key that stands twice."""
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value == _YAML_MERGE_KEY:
                continue
            if key.value in seen:
                raise yaml.MarkedYAMLError(
                    problem=f'the key "{key.value}" stands twice', problem_mark=key.start_mark
                )
            seen.add(key.value)
            key.tag = f"{_YAML_TAG}str"
        return super().construct_mapping(node, deep)


def _keep_text_unless(yaml_type: str, pattern: str) -> None:
    """Let the loader convert a value to this type of YAML's only if it matches the pattern."""
    tag = f"{_YAML_TAG}{yaml_type}"
    convert = yaml.SafeLoader.yaml_constructors[tag]

    def construct(loader: _StrictLoader, node: yaml.Node) -> Any:
        return convert(loader, node) if re.match(pattern, node.value) else node.value

    _StrictLoader.add_constructor(tag, construct)


# Not yes, no, on or off.
_keep_text_unless("bool", r"(?i)true|false")
# Not octal or hexadecimal, as in 007.
_keep_text_unless("int", r"[-+]?(0|[1-9][\d_]*)$")
# Not to the base 60, as in 1:30.5.
_keep_text_unless("float", r"[^:]*$")
# Never.
_keep_text_unless("timestamp", r"$")


def read_settings(path: Path) -> dict[str, Any]:
    """Return what a config file holds, not yet validated."""
    if not path.is_file():
        raise StratawiseError(
            "not found. Go to the study's folder, name it with -d, or start a study "
            "with `stratawise init DIR`.",
            path,
        )
    text = _read_text(path)
    try:
        return _parse_json(text, path) if path.suffix == ".json" else _parse_yaml(text, path)
    except RecursionError:
        raise StratawiseError(NESTED_TOO_DEEPLY, path) from None


def _read_text(path: Path) -> str:
    """Decode a file as UTF-8, or as UTF-16 if its first bytes say so."""
    raw = path.read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise StratawiseError("not UTF-8. Save the file as UTF-8.", path, f"line {line}") from None


def _parse_json(text: str, path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(text))
    except json.JSONDecodeError as error:
        raise StratawiseError(f"{error.msg}.", path, f"line {error.lineno}") from None


def _parse_yaml(text: str, path: Path) -> dict[str, Any]:
    # Pasted text may be indented with no-break spaces, which YAML does not take for spaces.
    text = text.replace("\N{NO-BREAK SPACE}", " ")
    try:
        settings = yaml.load(text, _StrictLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"line {mark.line + 1}" if mark else None
        raise StratawiseError(
            f"{error.problem}. Check the brackets, quotes and indentation there, "
            "and indent with spaces.",
            path,
            place,
        ) from None
    except yaml.YAMLError:
        raise StratawiseError("holds control characters. Save it as UTF-8.", path) from None
    if not isinstance(settings, dict):
        raise StratawiseError("holds no settings. It needs `frame:` and `targets:`.", path)
    return settings
