"""What all sections of the config share."""

import re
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

from stratawise import expressions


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

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if value is None:
            return {}
        if isinstance(value, dict):
            return {k: v for k, v in value.items() if v is not None or k not in cls.model_fields}
        return {cls.short_form: value} if cls.short_form and isinstance(value, str) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: GetJsonSchemaHandler) -> Any:
        schema = handler(core)
        if cls.short_form:
            handler.resolve_ref_schema(schema)["type"] = ["object", "string"]
        return schema

    def given(self, *names: str) -> list[str]:
        """Those of the keys that differ from their default."""
        fields = type(self).model_fields
        return [
            name
            for name in names
            if getattr(self, name) != fields[name].get_default(call_default_factory=True)
        ]


def check_name(name: str) -> str:
    """Names become file names, so they hold nothing that a path or a shell would read."""
    if not re.fullmatch(r"\w(?:[\w.\-]{0,62}\w)?", name) or ".." in name:
        raise ValueError(
            f'"{name}" cannot be a name. Use up to 64 letters, digits and underscores, with "-" '
            'or "." only between them.'
        )
    return name


def _share(value: float) -> float:
    if not 0 < value < 1:
        hint = f" For {value:g}%, write {value / 100:g}." if 1 <= value < 100 else ""
        raise ValueError(f"{value:g} must lie between 0 and 1.{hint}")
    return value


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number. Give a number.")
    return value


def _formula(text: str) -> str:
    expressions.parse(text)
    return text


def _condition(text: str) -> str:
    if re.search(r"[^<>=!]=[^=]", text):
        raise ValueError(f'"{text}" is no condition. Write == to compare.')
    if not expressions.parse(text).is_condition:
        raise ValueError(f'"{text}" is no condition. Write it like "area > 500".')
    return text


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = BeforeValidator(_as_list)
Name = Annotated[str, AfterValidator(check_name)]
FileName = Annotated[str, AfterValidator(lambda path: path.replace("\\", "/"))]
Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_a_switch)]
NotNegative = Annotated[float, Field(ge=0), BeforeValidator(_not_a_switch)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_switch)]
Share = Annotated[float, AfterValidator(_share)]
Formula = Annotated[str, AfterValidator(_formula)]
Condition = Annotated[str, AfterValidator(_condition)]
Names = Annotated[list[str], OneOrMore]
