"""Units of measurement: as they are spelt."""

import re
import unicodedata

_UNIT = re.compile(
    r"(?i)[-%‰°]|units?|[(\[].*[)\]]|pp[mbt]|ph( units?)?|[kcmμud]?[mglts]\^?[23]?|ha|ft|deg\w*|°\w"
    r"|(metre|meter)s?|text|id|code|class|date|[dmy]{2,4}([-/.][dmy]{2,4}){2}|%.*|wt\.? ?%"
    r"|[a-zμ+() ]{1,9}/\s*\d*\s*[a-zμ].{0,14}|[a-zμ]{1,5}[ .·][a-z]{1,3}\^?[-\N{MINUS SIGN}]\d.*"
)
# From the full-width letters, digits and brackets of East Asian keyboards.
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SQUARE_METRES = {"m2": 1.0, "ha": 1e4, "km2": 1e6, "ac": 4046.8564224, "acre": 4046.8564224}


def looks_like_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(unicodedata.normalize("NFKC", text)))


def split_header(header: str) -> tuple[str, str | None]:
    """`Zn (mg/kg)` as its name and its unit."""
    header = header.translate(NARROW)
    match = re.fullmatch(r"(.+?)\s*(?:\((.+)\)|\[(.+)\])", header)
    if match:
        return match[1], (match[2] or match[3]).strip()
    match = re.fullmatch(r"(.+?),? ([^\s/]+/\S+|%|pp[mb])", header)
    return (match[1], match[2]) if match else (header, None)


def canonical(unit: str) -> str:
    """One spelling for `mg/kg`, `MG/KG` and `mg kg-1`."""
    text = unicodedata.normalize("NFKC", unit).strip("()[] ").replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^Mg(?=.*ha)", "t", text).casefold().replace("μ", "u").replace("^", "")
    text = re.sub(r"[ .·*]+([a-z]+)-(\d)", lambda m: f"/{m[1]}{m[2].strip('1')}", text)
    return text.replace(" ", "")


def density_area(unit: str | None) -> tuple[float, str] | None:
    """For a unit such as t/ha: the square metres it refers to, and the unit of the total."""
    parts = canonical(unit or "").split("/")
    area = next((part for part in parts[1:] if part in _SQUARE_METRES), None)
    if area is None:
        return None
    return _SQUARE_METRES[area], "/".join(part for part in parts if part != area)
