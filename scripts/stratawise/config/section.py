"""What all sections of the config share."""

import re
import types
import typing
from typing import Annotated, Any, ClassVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    model_validator,
)

from stratawise import expressions, windows


class Section(BaseModel):
    """A block of settings. An empty key counts as left out."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
        validate_default=True,
    )
    # The key that a bare value stands for: `dist: a.tif` is `dist: {path: a.tif}`.
    short_form: ClassVar[str | None] = None
    # Whether a bare list stands for that key too.
    short_list: ClassVar[bool] = False

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        """Turn an empty block or a short form into keys with values, and drop empty keys."""
        if value is None:
            return {}
        if isinstance(value, dict):
            # An unknown key stays even if it is empty, so that it is reported.
            return {
                key: setting
                for key, setting in value.items()
                if setting is not None or key not in cls.model_fields
            }
        may_be_list = cls.short_list and isinstance(value, list)
        if cls.short_form and (isinstance(value, str) or may_be_list):
            return {cls.short_form: value}
        return value

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> Any:
        """Let the JSON schema, by which editors check a config, accept the short form too."""
        schema = handler(core)
        if cls.short_form:
            forms = ["object", "string", "array"] if cls.short_list else ["object", "string"]
            handler.resolve_ref_schema(schema)["type"] = forms
        return schema

    def given(self, *names: str) -> list[str]:
        """Return those of the named keys whose values differ from their defaults."""
        fields = type(self).model_fields
        return [
            name
            for name in names
            if getattr(self, name) != fields[name].get_default(call_default_factory=True)
        ]


def is_section(kind: Any) -> bool:
    """Return whether this type is a block of settings."""
    return isinstance(kind, type) and issubclass(kind, BaseModel)


def alternatives(annotation: Any) -> list[Any]:
    """Return the plain types that a field may hold, from behind unions and `Annotated`."""
    origin = typing.get_origin(annotation)
    arguments = typing.get_args(annotation)
    if origin is Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in arguments for kind in alternatives(argument)]
    return [annotation]


def check_name(name: str) -> str:
    """Return a name that is fit for a file name: it holds nothing that a path or a shell reads."""
    if not re.fullmatch(r"\w(?:[\w.\-]{0,62}\w)?", name) or ".." in name:
        raise ValueError(
            f'"{name}" cannot be a name. Use up to 64 letters, digits and underscores, with "-" '
            'or "." only between them.'
        )
    if windows.is_device_name(name):
        raise ValueError(
            f'"{name}" cannot name a file on Windows. Use another, such as "my_{name}".'
        )
    return name


def _check_share(value: float) -> float:
    if not 0 < value < 1:
        may_be_percent = 1 <= value < 100
        hint = f" For {value:g}%, write {value / 100:g}." if may_be_percent else ""
        raise ValueError(f"{value:g} must lie between 0 and 1.{hint}")
    return value


def _refuse_boolean(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number. Give a number.")
    return value


def _check_formula(text: str) -> str:
    expressions.parse(text)
    return text


def _check_condition(text: str) -> str:
    has_single_equals_sign = re.search(r"[^<>=!]=[^=]", text)
    if has_single_equals_sign:
        raise ValueError(f'"{text}" is no condition. Write == to compare.')
    if not expressions.parse(text).is_condition:
        raise ValueError(f'"{text}" is no condition. Write it like "area > 500".')
    return text


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _with_forward_slashes(path: str) -> str:
    """Let a path that was written on Windows work anywhere."""
    return path.replace("\\", "/")


# Lets a list of one item be written as just that item.
OneOrMore = BeforeValidator(_as_list)
Name = Annotated[str, AfterValidator(check_name)]
FileName = Annotated[str, AfterValidator(_with_forward_slashes)]
# A path or a pattern such as `data/dem_*.tif`, or a list of these.
FileNames = FileName | Annotated[list[FileName], Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_refuse_boolean)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(_refuse_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_refuse_boolean)]
Share = Annotated[float, AfterValidator(_check_share)]
Formula = Annotated[str, AfterValidator(_check_formula)]
Condition = Annotated[str, AfterValidator(_check_condition)]
Names = Annotated[list[str], OneOrMore]
