"""Columns that were not understood, and could bear on a result. Notes, dates and other analytes
cannot.
"""

import re

import numpy as np
import pandas as pd

from stratawise.errors import StratawiseError, listing, setting
from stratawise.fieldwork import vocabulary
from stratawise.fieldwork.lab_results import ResultReader
from stratawise.files import numbers
from stratawise.files.conversion import factor, kind_of, units_in
from stratawise.files.measurement_units import looks_like_unit
from stratawise.files.table import folded
from stratawise.measurements.headings import squeezed

_NOTE = re.compile(
    r"note|remark|comment|observation|description|bemerk|opmerk|date(?!d)|datum|time$|timestamp|analy[sz]ed|receiv"
)
_DATE = re.compile(r"(\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}).*|\d\d:\d\d.*")
_FLAG = re.compile(
    r"flag|qual(?!ity)|prefix|censor|detect(?!ion_?(l|quant))|valid|reject|reportable|accept|approv|exclu|usable|^use$|operator_?sign|^sign$|modifier"
    r"|below|less_than|(^|_)(nd|cens|bdl|lo[dq]|dl|lt)(_|$)"
)
_METHOD = re.compile(
    r"method|fraction|filter|dissolved|basis|matrix|media|extract|digest|leach|prep|speciation|sieve"
)
_DEPTH = re.compile(r"depth|horizon|layer|tiefe|profond|diepte|^(top|bottom|upper|lower)(_|$)")
_QC = re.compile(r"(?i)(.*\W)?(blank|spike|dup|duplicate|crm|qc|lcs|surrogate)(\W.*)?")
_WET = re.compile(r"(?i)wet( weight)?|as received|fresh( weight)?|ww|fw")


def _is_note(header: str, cells: set[str]) -> bool:
    return bool(_NOTE.search(folded(header))) or all(map(_DATE.fullmatch, cells))


def _is_flag(cell: str) -> bool:
    meaning = vocabulary.QUALIFIERS.get(cell.casefold(), "detected")
    return meaning != "detected" or numbers.split_non_detect(cell) == (True, "")


def _is_number(cell: str) -> bool:
    sign, digits, _ = numbers.split_result(cell)
    return sign == "<" or bool(numbers.readings(digits))


def _belongs_to_another(reader: ResultReader, column: int) -> bool:
    """As `lead_flag` does, in a wide file."""
    headers = [re.sub("(result|value)$", "", squeezed(header)) for header in reader.table.headers]
    others = [
        name for k, name in enumerate(headers) if name and k != column and k not in reader.lab.used
    ]
    rests = {headers[column].removeprefix(name) for name in others} | {
        headers[column].removesuffix(name) for name in others
    }
    roles = {"method", "nd", *(name for names in vocabulary.HEADERS.values() for name in names)}
    return not reader.is_long and bool((rests - {headers[column]}) & roles)


def unread_columns(reader: ResultReader, results: pd.DataFrame) -> list[StratawiseError]:
    """`results` are those that the reader found, each with its position."""
    lab, problems = reader.lab, []
    positions = {
        str(name): (own["position"].to_numpy(), own["non_detect"].to_numpy())
        for name, own in results.groupby("target")
    }
    for column in sorted(set(range(len(lab.table.headers))) - lab.used - lab.irrelevant):
        if _belongs_to_another(reader, column):
            continue
        cells = np.array(lab.cells(column), object)
        for analyte, (rows, below) in positions.items():
            # A flag that only repeats what the result says changes nothing.
            repeats = all(map(_is_flag, set(cells[rows[below]])))
            rows = rows[~below] if repeats else rows
            if why := _bearing(reader, column, analyte, list(dict.fromkeys(cells[rows]))):
                problems.append(lab.unclear(column, why))
                break
    return problems


def _bearing(reader: ResultReader, column: int, analyte: str, found: list[str]) -> str | None:
    """Why a column with these cells in an analyte's rows could change its results, if it could."""
    lab, header = reader.lab, reader.table.headers[column]
    name, cells, unit = (
        folded(header),
        [cell for cell in found if cell],
        reader.conversions.wanted[analyte],
    )
    if not cells or (_is_note(header, set(cells)) and not all(map(_is_flag, cells))):
        return None
    shown, few = listing(cells, 4), cells[:200]

    def mapped(role: str) -> str:
        own = role if reader.is_long or role == "qc" else f"{analyte}_{role}"
        return setting("field.columns", {own: header})

    # In a wide file, a column of nothing but ND is another analyte.
    marks = [c for c in few if vocabulary.QUALIFIERS.get(c.casefold()) != "detected"]
    as_analyte = not reader.is_long and (len(cells) == len(found) or units_in(header))
    only_flags = (
        marks and all(map(_is_flag, marks)) and not (as_analyte and all(map(_is_number, marks)))
    )
    varies = len(found) > 1 and (not all(map(_is_number, few)) or set(cells) <= {"0", "1"})
    own = any(name.startswith(f"{folded(one)}_") for one in reader.names[analyte])
    if {"<", ">", "<="} & set(cells) or only_flags or (varies and (own or _FLAG.search(name))):
        return f"seems to hold flags ({shown}). If so: {mapped('qualifier')}."
    stated = any(
        one.heading.units for one in reader.series if one.analyte == analyte
    ) or lab.columns("unit")
    if all((kind_of(cell) or ("", ""))[1] for cell in few):
        factors = {factor(cell, unit or "", lab.settings.units) for cell in few}

        harmless = {1, None} if stated else {1}
        # Beside a result's own unit, only that of a limit could matter.
        if (
            factors - harmless
            and analyte not in lab.settings.units_of
            and not (stated and not re.search("lim|lo[dqr]|[mr]d?l", name))
        ):
            return (
                f"seems to hold units ({shown}). If so: "
                f"{mapped('limit_unit' if stated else 'unit')}."
            )
    named = re.search("unit|uom|einheit|eenheid", name) and not (
        stated or analyte in lab.settings.units_of
    )
    if named and any(looks_like_unit(cell) and "/" in cell and not kind_of(cell) for cell in few):
        return f"seems to hold units ({shown}). If so: {mapped('unit')}."
    coded = re.search("type|kind|code|qa|qc|class", name) and len(found) > 1
    if any(
        (len(c) < 25 and _QC.fullmatch(c))
        or (coded and "soil" not in name and c.isupper() and vocabulary.QC_CODE.fullmatch(c))
        for c in few
    ):
        return f"seems to mark quality control ({shown}). If so: {mapped('qc')}."
    if re.search("multipl|^scale|^factor$", name) and set(cells) - {"1", "1.0", "1,0"}:
        return f"may have to be applied to the results ({shown}). Ask the lab for final ones."
    if "basis" in name and any(map(_WET.fullmatch, few)) and not _WET.search(unit or ""):
        return (
            f"says that {analyte} is by wet weight. Choose the other rows, as with "
            f"{lab.choose(column, 'dry')}."
        )
    is_analyte = (
        not reader.is_long
        and all(map(_is_number, few))
        and (units_in(header) or not re.search("method", name))
    )
    if _METHOD.search(name) and len({cell.casefold() for cell in cells}) > 1 and not is_analyte:
        return (
            f"shows that {analyte} was not measured in one way ({shown}). Choose one, as with "
            f"{lab.choose(column, cells[0])}."
        )
    needs_layers = any(t.depth or t.stock for t in reader.recipe.targets.values())
    if (
        _DEPTH.search(name)
        and not units_in(header)
        and (len(cells) > 1 or (needs_layers and not lab.settings.depth and "depth" in name))
    ):
        layered = any(
            re.fullmatch(
                r"top|bottom|.*depth.*|layer", folded(lab.table.headers[k]).partition("_")[0]
            )
            for k in lab.used
        )
        if not layered and not re.search("water|root|rock|till|plough|plow|peat|soil_depth", name):
            columns = setting("field.columns", {"top": header, "bottom": "HEADER"})
            return (
                f"seems to hold depths ({shown}), but no top and bottom. Name both, as in "
                f"{columns}, or choose one: {lab.choose(column, cells[0])}."
            )
    return None


def false_replicates(reader: ResultReader, results: pd.DataFrame) -> list[StratawiseError]:
    """Replicates may differ in their label and their result, and in nothing else."""
    lab, keys = reader.lab, ["site_id", "target", "top", "bottom"]
    twice = results[results.duplicated(keys, keep=False)]
    if twice.empty:
        return []
    group, rows = (
        twice.groupby(keys, dropna=False).ngroup().to_numpy(),
        twice["position"].to_numpy(),
    )
    labelled = (twice["replicate"] != "").all()
    free = set(lab.used) - {*lab.columns("qc"), *lab.columns("analyte"), *lab.columns("lab_id")}
    free |= lab.irrelevant | set(lab.columns("replicate")) | {lab.id_column}
    problems = []
    for column in sorted(set(range(len(lab.table.headers))) - free):
        every = lab.cells(column)
        cells = pd.Series([every[k].casefold() for k in rows])
        differs = (cells.groupby(group).transform("nunique") > 1).to_numpy()
        if not differs.any() or _is_harmless(
            reader, column, every, labelled, int(np.bincount(group).max())
        ):
            continue
        k, header = int(differs.argmax()), lab.table.headers[column]
        found = dict.fromkeys(every[row] for row in rows[group == group[k]])
        text = (
            f"differs between the rows of {twice['target'].iloc[k]} at site "
            f'"{twice["site_id"].iloc[k]}" '
            f"({listing(found, 4)}), so they are no replicates. Choose one, as with "
            f"{lab.choose(column, every[rows[k]])}. If it labels replicates: "
            f"{setting('field.columns', {'replicate': header})}."
        )
        problems.append(lab.unclear(column, text, int(rows[k])))
    return problems


def _is_harmless(
    reader: ResultReader, column: int, every: list[str], labelled: bool, most: int
) -> bool:
    lab, header, cells = reader.lab, reader.table.headers[column], set(every) - {""}
    name = folded(header)
    if _is_note(header, cells) or _belongs_to_another(reader, column):
        return True
    if column in lab.columns("qc"):
        return labelled or any(cell.casefold().startswith("rep") for cell in cells)
    if _DEPTH.search(name) or column in lab.columns("analyte"):
        return False
    numeric = all(map(_is_number, list(cells)[:200]))
    if labelled and (column in lab.columns("lab_id") or (len(cells) == len(every) and not numeric)):
        return True
    # Another analyte takes many values; a depth or a method under an unknown name takes few.
    many = len(cells) > 2 * most or units_in(header) or any(cell.startswith("<") for cell in cells)
    return bool(not reader.is_long and numeric and many and column not in lab.columns("lab_id"))
