"""Factors between units of one kind. Mass and volume bases are different kinds."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from stratawise.files.measurement_units import canonical

# As labs spell them in any letter case, with Pint's name for each.
_NAMES = {
    **{name: name for name in ("ng", "ug", "mg", "g", "kg", "lb", "umol", "mmol", "cmol", "mol")},
    **{name: name for name in ("mm", "cm", "m", "km", "ft", "ml", "dl", "l", "ha")},
    "t": "tonne",
    "tonne": "tonne",
    "tonnes": "tonne",
    "mcg": "ug",
    "lbs": "lb",
    "in": "inch",
    **{f"{name}{power}": f"{name}**{power}" for name in ("cm", "dm", "m", "km") for power in "23"},
    "cc": "cm**3",
    "ac": "43560 * ft**2",
    "acre": "43560 * ft**2",
    "ul": "ul",
    "us": "uS",
    "ms": "mS",
    "ds": "dS",
}
_FRACTIONS = {"%": 1e-2, "pct": 1e-2, "percent": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}
_ONE = "|".join(sorted(_NAMES, key=len, reverse=True))
_RATIO = re.compile(
    rf"(?P<top>{_ONE})(?P<of> [\w-]+?|c|oc|co2\w*|n|p)?"
    rf"(?: ?(?:/|per ) ?(?P<times>100)? ?(?P<bottom>{_ONE})(?: (?:as )?(?P<as>\w+))?)?"
)
_FRACTION = re.compile(r"(?:(wt|w|mass|gew|vol|v)[ .-]*)?(%|‰|pct|percent|ppm|ppb) ?(.*)")
_BASIS = re.compile(
    r"[ ,(-]+(?:(?P<wet>wet|ww|w\.w\.|fw|fresh|as received)|dry|dw|d\.w\.|dm|ts|tm|ds|ms|soil)"
    r"(?: (?:weight|wt\.?|matter|mass|basis|soil))*\)?$"
)
_MENTION = re.compile(
    r"(?i)(?<![a-zμ])(?:(?:[nuμmk]?g|t)(?: ?C)?"
    r"(?:(?: ?/ ?|_per_|_|(?=kg|ha))(?:100 ?g|kg|g|ha|[cd]?m[23]|l)(?:-1)?"
    r"|[ .·](?:kg|g|ha|l|[cd]?m)[-\N{MINUS SIGN}][123])|pp[mb]|pct|percent)(?![a-z])"
    r"|(?<!\d)(?<!\d )%"
)
MASS_FRACTION, PER_VOLUME = ("mass", "mass"), ("mass", "volume")
_KINDS = {"kg": "mass", "m": "length", "m**2": "area", "m**3": "volume", "mol": "amount", "S": "S"}


@dataclass(frozen=True)
class Unit:
    """`kind` has those of the numerator and the denominator. `size` is in SI units."""

    kind: tuple[str, str]
    size: float
    substance: str = ""
    wet: bool = False


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _abbreviated(text: str) -> str:
    """From "micrograms per kilogram" to "ug/kg"."""
    prefixes = {"nano": "n", "micro": "u", "milli": "m", "kilo": "k", "": ""}
    text = unicodedata.normalize("NFKC", text)
    text = re.sub(
        r"(?i)\b(nano|micro|milli|kilo|)gram(?:me)?s?\b",
        lambda m: prefixes[m[1].lower()] + "g",
        text,
    )
    return re.sub(r"(?<=g) per (?=k?g\b)", "/", text)


def _measure(name: str | None) -> tuple[str, float]:
    if not name:
        return "", 1.0
    one = _registry().Quantity(_NAMES[name])
    base = next(base for base in _KINDS if one.is_compatible_with(base))
    return _KINDS[base], float(one.to(base).magnitude)


@cache
def parse(unit: str) -> Unit | None:
    text = _abbreviated(unit).strip("[] ").replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^Mg(?=.*(ha|m\^?-?3))", "t", text).casefold().replace("μ", "u").replace("^", "")
    text = re.sub(r"[ .·*]+([a-z]+)-(\d)", lambda m: f"/{m[1]}{m[2].strip('1')}", text)
    wet = bool((basis := _BASIS.search(text)) and basis["wet"])
    text = _BASIS.sub("", text)
    if match := _FRACTION.fullmatch(text):
        rest = match[3].strip("() ")
        volume = match[1] in ("vol", "v") or rest in ("v/v", "vol", "v", "by volume")
        plain = volume or rest in ("w/w", "m/m", "wt", "by mass", "by weight")
        kind = ("volume", "volume") if volume else MASS_FRACTION
        return Unit(kind, _FRACTIONS[match[2]], "" if plain else rest.removeprefix("as "), wet)
    # Nobody weighs milligrams by the hectare: that is Mg in the wrong case, or else a slip.
    if not (match := _RATIO.fullmatch(text)) or (match["top"], match["bottom"]) == ("mg", "ha"):
        return None
    (top, above), (bottom, below) = _measure(match["top"]), _measure(match["bottom"])
    substance = (match["of"] or match["as"] or "").strip()
    return Unit((top, bottom), above / below / int(match["times"] or 1), substance, wet)


def kind_of(unit: str | None) -> tuple[str, str] | None:
    return found.kind if unit and (found := parse(unit)) else None


def factor(given: str, wanted: str, same: Mapping[str, str] | None = None) -> float | None:
    """What turns a value in one unit into the other, if anything does. `same` equates spellings."""
    if given == wanted:
        return 1.0
    equal = {canonical(a): b for a, b in (same or {}).items()}
    given, wanted = (equal.get(canonical(unit), unit) for unit in (given, wanted))
    if canonical(given) == canonical(wanted) and ("Mg" in given) == ("Mg" in wanted):
        return 1.0
    if not ((a := parse(given)) and (b := parse(wanted))):
        return 1.0 if canonical(given) == canonical(wanted) else None
    # An element's symbol says no more than the analyte does, but P2O5 is not P.
    named = a.substance + b.substance
    alike = a.substance == b.substance or (
        not (a.substance and b.substance) and re.fullmatch("[a-z]{1,2}|[st]oc", named)
    )
    return (
        float(f"{a.size / b.size:.12g}") if alike and (a.kind, a.wet) == (b.kind, b.wet) else None
    )


def units_in(text: str) -> list[str]:
    """The units of concentration or stock that a text mentions, as in `Cd_ug_kg`."""
    found = []
    for spelt in _MENTION.findall(_abbreviated(text)):
        slashed = re.sub(r"(?i)(_per_|_)?(kg|ha|(?<=_)(g|l|[cd]?m[23]))$", r"/\2", spelt)
        found += [unit for unit in (spelt.strip(), slashed) if (kind_of(unit) or ("", ""))[1]][:1]
    return found


def without_units(text: str) -> str:
    return _MENTION.sub("", unicodedata.normalize("NFKC", text))
