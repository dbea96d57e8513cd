"""Factors between units of one kind. Mass and volume bases are different kinds."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from stratawise.files.measurement_units import MOISTURE_BASIS, canonical

# Kinds of unit: what the numerator measures, and what the denominator does.
MASS_FRACTION = ("mass", "mass")
PER_VOLUME = ("mass", "volume")
VOLUME_FRACTION = ("volume", "volume")
# What each SI unit measures. S is the siemens, of electrical conductance.
_QUANTITIES = {
    "kg": "mass",
    "m": "length",
    "m**2": "area",
    "m**3": "volume",
    "mol": "amount",
    "S": "S",
}

# Simple units as labs spell them, in lower case, with Pint's name for each.
_PINT_NAMES = {
    **{name: name for name in ("ng", "ug", "mg", "g", "kg", "lb", "umol", "mmol", "cmol", "mol")},
    **{name: name for name in ("mm", "cm", "m", "km", "ft", "ul", "ml", "dl", "l", "ha")},
    **{f"{name}2": f"{name}**2" for name in ("cm", "dm", "m", "km")},
    **{f"{name}3": f"{name}**3" for name in ("cm", "dm", "m", "km")},
    "dag": "decagram",
    "t": "tonne",
    "tonne": "tonne",
    "tonnes": "tonne",
    "mcg": "ug",
    "lbs": "lb",
    **dict.fromkeys(("in", "inch", "inches"), "inch"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    "cc": "cm**3",
    "ac": "43560 * ft**2",
    "acre": "43560 * ft**2",
    "us": "uS",
    "ms": "mS",
    "ds": "dS",
}
# Pint takes half a second to load, which these spare nearly every run. The sizes are in SI units.
_COMMONEST_SIZES = {
    "mass": {"ug": 1e-9, "mg": 1e-6, "g": 1e-3, "kg": 1.0, "t": 1e3},
    "length": {"cm": 1e-2, "m": 1.0},
    "area": {"m2": 1.0, "ha": 1e4},
    "volume": {"cm3": 1e-6, "l": 1e-3, "m3": 1.0},
}
_GRAM_PREFIXES = {"nano": "n", "micro": "u", "milli": "m", "kilo": "k", "": ""}
_FRACTION_SIZES = {"%": 1e-2, "pct": 1e-2, "percent": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9}

# The longest first, so that "mmol" is not taken for "mm".
_SIMPLE_UNIT = "|".join(sorted(_PINT_NAMES, key=len, reverse=True))
# A simple unit, or one over another: "cm", "t c/ha", "mg/100 g", "mg/kg as p2o5".
_RATIO = re.compile(
    rf"(?P<numerator>{_SIMPLE_UNIT})"
    r"(?P<substance_before> [\w-]+?|c|oc|co2\w*|n|p)?"
    r"(?: ?(?:/|per ) ?(?P<multiple>100)? ?"
    rf"(?P<denominator>{_SIMPLE_UNIT})"
    r"(?: (?:as )?(?P<substance_after>\w+))?)?"
)
# A fraction, perhaps with a word on either side: "ppm", "vol-%", "% w/w", "% as caco3".
_FRACTION = re.compile(
    r"(?:(?P<before>wt|w|masse?|ma?|gew|vol|v)[ .-]*)?"
    r"(?P<symbol>%|‰|pct|percent|ppm|ppb) ?(?P<after>.*)"
)
_BY_VOLUME = ("v/v", "vol", "v", "by volume")
_BY_MASS = ("w/w", "m/m", "wt", "by mass", "by weight")
_MOISTURE_BASIS = re.compile(MOISTURE_BASIS)
# A unit of concentration or stock within a longer text.
_MENTION = re.compile(
    # A mass, perhaps of carbon,
    r"(?i)(?<![a-zμ])(?:(?:[nuμmk]?g|t)(?: ?C)?"
    # over a mass, an area or a volume, as in "mg/kg", "mg_per_kg", "mg_kg" and "mgkg",
    r"(?:(?: ?/ ?| per |_per_|_|(?=kg|ha))(?:100 ?g|kg|g|ha|[cd]?m[23]|l)(?:-1)?"
    # or as in "mg kg-1"; or a fraction in letters;
    r"|[ .·](?:kg|g|ha|l|[cd]?m)[-\N{MINUS SIGN}][123])|pp[mb]|pct|percent)(?![a-z])"
    # or a percent sign that follows no number.
    r"|(?<!\d)(?<!\d )%"
)
# The denominator of a mention that has no slash, as in "mg_per_kg", "mg_kg" and "mgkg".
_BARE_DENOMINATOR = re.compile(r"(?i)(?:_per_|_)?(kg|ha|(?<=_)(?:g|l|[cd]?m[23]))$")
# The symbol of an element that soil is tested for, or SOC or TOC for organic carbon.
_ELEMENT = re.compile(
    "[bcfhiknopsuvwy]|a[glsu]|b[aeir]|c[adelorsu]|fe|g[ae]|hg|l[ai]|m[gno]|n[abi]|p[bdt]|rb"
    "|s[bceinr]|t[ehil]|z[nr]|[st]?oc|t[cnp]"
)


@dataclass(frozen=True)
class Unit:
    """What a unit of measurement means."""

    # What the numerator and the denominator measure. The second is empty for a simple unit.
    kind: tuple[str, str]
    # In SI units.
    size: float
    # What the result is expressed as, such as "p2o5", if the unit says so.
    substance: str = ""
    # Whether it refers to the wet sample, and not the dry one.
    wet: bool = False


def factor(given: str, wanted: str, same: Mapping[str, str] | None = None) -> float | None:
    """Return the factor that turns a value in one unit into the other, or None if none does.

    `same` maps spellings of units to others that the user declares them to mean.
    """
    if given == wanted:
        return 1.0
    meanings = {canonical(spelling): meaning for spelling, meaning in (same or {}).items()}
    given = meanings.get(canonical(given), given)
    wanted = meanings.get(canonical(wanted), wanted)
    spelt_alike = canonical(given) == canonical(wanted)
    # Letter case matters only between megagrams and milligrams.
    if spelt_alike and ("Mg" in given) == ("Mg" in wanted):
        return 1.0
    given_unit = parse(given)
    wanted_unit = parse(wanted) if given_unit else None
    if given_unit is None or wanted_unit is None:
        return 1.0 if spelt_alike else None
    if not _are_convertible(given_unit, wanted_unit):
        return None
    # Twelve figures drop the rounding errors of the sizes, so that a factor of 1000 is exact.
    return float(f"{given_unit.size / wanted_unit.size:.12g}")


def _are_convertible(first: Unit, second: Unit) -> bool:
    """Return whether two units have the same kind, moisture basis and substance."""
    if first.kind != second.kind or first.wet != second.wet:
        return False
    if first.substance == second.substance:
        return True
    if first.substance and second.substance:
        return False
    # An element's symbol says no more than the analyte does, but P2O5 is not P.
    return bool(_ELEMENT.fullmatch(first.substance or second.substance))


def kind_of(unit: str | None) -> tuple[str, str] | None:
    """Return what a unit's numerator and denominator measure, or None if it is not understood."""
    parsed = parse(unit) if unit else None
    return parsed.kind if parsed else None


def split_basis(unit: str) -> tuple[str, str]:
    """Return a unit without its moisture basis, and that basis: "wet", "dry" or "".

    For a text such as "wet weight", which is a basis alone, the unit is empty.
    """
    spaced = f" {unit}"
    basis = re.search(_MOISTURE_BASIS.pattern, spaced, re.IGNORECASE)
    if not basis or basis[0].strip(" ,()-").casefold() == "soil":
        return unit, ""
    return spaced[: basis.start()].strip(), "wet" if basis["wet"] else "dry"


def units_in(text: str) -> list[str]:
    """Return the units of concentration or stock that a text mentions, as `Cd_ug_kg` does."""
    units = []
    for mention in _MENTION.findall(_abbreviated(text)):
        with_slash = _BARE_DENOMINATOR.sub(r"/\1", mention)
        if _has_denominator(mention.strip()):
            units.append(mention.strip())
        elif _has_denominator(with_slash):
            units.append(with_slash)
    return units


def _has_denominator(unit: str) -> bool:
    kind = kind_of(unit)
    return kind is not None and kind[1] != ""


def without_units(text: str) -> str:
    """Return the text without the units of concentration or stock that it mentions."""
    return _MENTION.sub("", unicodedata.normalize("NFKC", text))


@cache
def parse(unit: str) -> Unit | None:
    """Return the meaning of a unit as a lab spells it, or None if it is not understood."""
    text = _plain_spelling(unit)
    basis = _MOISTURE_BASIS.search(text)
    wet = bool(basis and basis["wet"])
    text = _MOISTURE_BASIS.sub("", text)
    return _parse_fraction(text, wet) or _parse_ratio(text, wet)


def _plain_spelling(unit: str) -> str:
    """Return the unit abbreviated, in lower case, and with a slash for a negative power."""
    text = _abbreviated(unit).strip("[] ").replace("\N{MINUS SIGN}", "-")
    # Megagrams become tonnes before the letter case is lost.
    text = re.sub(r"^Mg(?=.*(ha|m\^?-?3))", "t", text)
    text = text.casefold().replace("μ", "u").replace("^", "")
    # "mg kg-1" becomes "mg/kg", and "g cm-3" becomes "g/cm3".
    return re.sub(r"[ .·*]+([a-z]+)-(\d)", lambda match: f"/{match[1]}{match[2].strip('1')}", text)


def _abbreviated(text: str) -> str:
    """Return the text with masses in short: "micrograms per kilogram" becomes "ug/kg"."""
    text = re.sub(
        r"(?i)\b(nano|micro|milli|kilo|)gram(?:me)?s?\b",
        lambda match: _GRAM_PREFIXES[match[1].lower()] + "g",
        unicodedata.normalize("NFKC", text),
    )
    return re.sub(r"(?<=g) per (?=k?g\b)", "/", text)


def _parse_fraction(text: str, wet: bool) -> Unit | None:
    """Return the meaning of a unit such as % or ppm, which is by mass unless it says otherwise."""
    match = _FRACTION.fullmatch(text)
    if match is None:
        return None
    size = _FRACTION_SIZES[match["symbol"]]
    after = match["after"].strip("() ")
    if match["before"] in _BY_VOLUME or after in _BY_VOLUME:
        return Unit(VOLUME_FRACTION, size, wet=wet)
    substance = "" if after in _BY_MASS else after.removeprefix("as ")
    return Unit(MASS_FRACTION, size, substance, wet)


def _parse_ratio(text: str, wet: bool) -> Unit | None:
    """Return the meaning of a simple unit, or of one simple unit over another."""
    match = _RATIO.fullmatch(text)
    if match is None:
        return None
    # Nobody weighs milligrams by the hectare: that is Mg in the wrong case, or else a slip.
    if match["numerator"] == "mg" and match["denominator"] == "ha":
        return None
    numerator_kind, numerator_size = _in_si_units(match["numerator"])
    denominator_kind, denominator_size = _in_si_units(match["denominator"])
    size = numerator_size / denominator_size / int(match["multiple"] or 1)
    substance = (match["substance_before"] or match["substance_after"] or "").strip()
    return Unit((numerator_kind, denominator_kind), size, substance, wet)


def _in_si_units(name: str | None) -> tuple[str, float]:
    """Return what a simple unit measures and its size in SI units; with no unit, "" and 1."""
    if not name:
        return "", 1.0
    for quantity_name, sizes in _COMMONEST_SIZES.items():
        if name in sizes:
            return quantity_name, sizes[name]
    quantity = _registry().Quantity(_PINT_NAMES[name])
    si_unit = next(unit for unit in _QUANTITIES if quantity.is_compatible_with(unit))
    return _QUANTITIES[si_unit], float(quantity.to(si_unit).magnitude)


@cache
def _registry() -> Any:
    """Return Pint's table of units. It is slow to load, so that waits until it is needed."""
    import pint

    return pint.UnitRegistry()
