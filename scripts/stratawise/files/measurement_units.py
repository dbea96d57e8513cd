"""How units of measurement are spelt. The factors between them are in `conversion`."""

import re
import unicodedata

# What may stand in a row of units.
_UNIT_FORMS = (
    r"[-%‰°]|units?",
    r"[(\[].*[)\]]",  # anything in brackets
    r"pp[mbt]|ph( units?)?",
    r"[kcmμud]?[mglts]\^?[23]?",  # kg, cm3, dS
    r"ha|ft|deg\w*|°\w|(metre|meter)s?",
    r"text|id|code|class|date",  # the type of a column that has no unit
    r"[dmy]{2,4}([-/.][dmy]{2,4}){2}",  # dd/mm/yyyy
    r"%.*|wt\.? ?%",
    r"[a-zμ+() ]{1,9}/\s*\d*\s*[a-zμ].{0,14}",  # mg/kg, cmol(+)/100 g
    r"[a-zμ]{1,5}[ .·][a-z]{1,3}\^?[-\N{MINUS SIGN}]\d.*",  # mg kg-1
)
_UNIT = re.compile("|".join(_UNIT_FORMS), re.IGNORECASE)
# The ending that says whether the sample was weighed wet or dry: " dw", " (fresh weight)".
MOISTURE_BASIS = (
    r"[ ,(-]+(?:(?P<wet>wet|ww|w\.w\.|fw|fresh|as received|ar|os|fs|fm|mf|mb|brut)"
    r"|dry|dw|d\.w\.|dm|ts|tm|tr|ds|ms|mt|ss|sec|soil)"
    r"(?: (?:weight|wt\.?|matter|mass|basis|soil))*\)?$"
)
# A header such as "Zn mg/kg" or "Zn, ppm dry weight".
_UNBRACKETED_UNIT = re.compile(rf"(.+?),? ((?:[^\s/]+/\S+|%|pp[mb])(?i:{MOISTURE_BASIS})?)")
# For `str.translate`: the full-width letters, digits and brackets of East Asian keyboards to ASCII.
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ac": 4046.8564224, "acre": 4046.8564224}


def looks_like_unit(text: str) -> bool:
    """Return whether a text has the form of a unit, be it one that can be converted or not."""
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)))


def split_header(header: str) -> tuple[str, str | None]:
    """Return the name and the unit, if any, of a header such as `Zn (mg/kg)` or `Zn, mg/kg`."""
    header = header.translate(NARROW)
    bracketed = re.fullmatch(r"(.+?)\s*(?:\((.+)\)|\[(.+)\])", header)
    if bracketed:
        name, in_parentheses, in_square_brackets = bracketed.groups()
        return name, (in_parentheses or in_square_brackets).strip()
    unbracketed = _UNBRACKETED_UNIT.fullmatch(header)
    if unbracketed:
        return unbracketed[1], unbracketed[2]
    return header, None


def canonical(unit: str) -> str:
    """Return one spelling for all forms of a unit, such as `mg/kg` for `MG/KG` and `mg kg-1`."""
    text = unicodedata.normalize("NFKC", unit).strip("()[] ").replace("\N{MINUS SIGN}", "-")
    # Megagrams per hectare would become milligrams in lower case.
    text = re.sub(r"^Mg(?=.*ha)", "t", text)
    text = text.casefold().replace("μ", "u").replace("^", "")
    text = re.sub(r"[ .·*]+([a-z]+)-(\d)", _as_denominator, text)
    return text.replace(" ", "")


def _as_denominator(negative_power: re.Match[str]) -> str:
    """Return `/kg` for a match of `kg-1`, and `/m2` for one of `m-2`."""
    name, power = negative_power.groups()
    return f"/{name}" if power == "1" else f"/{name}{power}"


def density_area(unit: str | None) -> tuple[float, str] | None:
    """Return the square metres that a unit such as t/ha refers to, and the unit of the total.

    Return None if the unit is not per area.
    """
    parts = canonical(unit or "").split("/")
    areas = [part for part in parts[1:] if part in _SQUARE_METRES]
    if not areas:
        return None
    unit_of_total = "/".join(part for part in parts if part != areas[0])
    return _SQUARE_METRES[areas[0]], unit_of_total
