"""Load a config, and raise whatever is wrong with it as messages that name the keys."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from stratawise.config.explanations import explain_errors
from stratawise.config.file_syntax import NESTED_TOO_DEEPLY, read_settings
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError, raise_all

CONFIG_FILE = Path("config/config.yaml")
AnySection = TypeVar("AnySection", bound=BaseModel)


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Return the validated config of this file, with the overrides laid over it.

    Overrides that are a whole config replace the file.
    """
    overrides = dict(overrides or {})
    if "frame" in overrides and "targets" in overrides:
        return validate(overrides, "config")
    return validate(_merged(read_settings(path), overrides), str(path))


def _merged(base: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the base with the overrides in it. Nested blocks are merged key by key."""
    merged = dict(base)
    for key, value in overrides.items():
        both_are_blocks = isinstance(value, Mapping) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_are_blocks else value
    return merged


def validate(settings: Mapping[str, Any], origin: str) -> Config:
    """Return these settings as a whole config. `origin` names their source in messages."""
    return validate_section(Config, settings, origin)


def validate_section(
    model: type[AnySection], settings: Mapping[str, Any], origin: str
) -> AnySection:
    """Return one section of the config, or raise an error with a line for each wrong key."""
    try:
        return model.model_validate(settings)
    except RecursionError:
        raise StratawiseError(NESTED_TOO_DEEPLY, origin) from None
    except ValidationError as failure:
        errors = failure.errors()
    raise_all(explain_errors(model, errors, origin))
    raise AssertionError("a failed validation has errors")
