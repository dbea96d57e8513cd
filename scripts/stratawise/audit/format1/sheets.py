"""Tables as format 1 read them."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

Lines = list[tuple[int, list[Any]]]
Hits = Callable[[Sequence[Any]], int]

_MISSING = {"", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "null", "none", "missing"}
_MISSING |= {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "\\n", "(null)", "(blank)"}
_NON_DETECT = r"(?i)n\.?\s?d\.?|n/d|bdl|not detected|non-?detect|<\s*(lo[dqr]|[mr]?dl|rl)"
_UNIT = (
    r"(?i)[-%‰°]|units?|[(\[].*[)\]]|pp[mbt]|ph( units?)?|[kcmμud]?[mglts]\^?[23]?|ha|ft|deg\w*|°\w"
    r"|(metre|meter)s?|text|id|code|class|date|[dmy]{2,4}([-/.][dmy]{2,4}){2}|%.*|wt\.? ?%"
    r"|[a-zμ+() ]{1,9}/\s*\d*\s*[a-zμ].{0,14}|[a-zμ]{1,5}[ .·][a-z]{1,3}\^?[-\N{MINUS SIGN}]\d.*"
)
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{gap}' ])\d{{3}}(?:(?P=gap)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, gap in (".,", ",.")
}
_PLAIN = str.maketrans("\N{MINUS SIGN}\N{RIGHT SINGLE QUOTATION MARK}\xa0\u202f\u2009", "-'   ")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gb18030"]
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
_MARKS |= {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def folded(name: str) -> str:
    return re.sub(r"[\s_\-]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def label(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    return "" if cell is None else str(cell)


def is_unit(text: str) -> bool:
    return bool(re.fullmatch(_UNIT, unicodedata.normalize("NFKC", text)))


def name_and_unit(header: str) -> tuple[str, str | None]:
    if match := re.fullmatch(r"(.+?)\s*(?:\((.+)\)|\[(.+)\])", header):
        return match[1], (match[2] or match[3]).strip()
    match = re.fullmatch(r"(.+?),? ([^\s/]+/\S+|%|pp[mb])", header)
    return (match[1], match[2]) if match else (header, None)


def non_detect(text: str) -> tuple[bool, str]:
    if re.fullmatch(_NON_DETECT, text):
        return True, ""
    match = re.fullmatch(r"(?i)(?:nd\s*\(?)?(?:<=?|≤)\s*([^)]+)\)?", text)
    return (True, match[1]) if match else (False, text)


def _readings(text: str) -> dict[str, float]:
    text = text.translate(_PLAIN)
    return {
        mark: float(re.sub(r"[,' ]" if mark == "." else r"[.' ]", "", text).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _proved_marks(cells: Iterable[Any]) -> set[str]:
    texts = {cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}
    readings = [_readings(non_detect(text)[1]) for text in texts]
    return {mark for found in readings if len(found) == 1 for mark in found}


@dataclass(frozen=True)
class Sheet:
    headers: list[str]
    lines: Lines
    settings: dict[str, Any]

    def find(self, *names: str) -> int | None:
        for name in names:
            if name in self.headers:
                return self.headers.index(name)
            for k, header in enumerate(self.headers):
                if folded(name) in (folded(header), folded(name_and_unit(header)[0])):
                    return k
        return None

    def cells(self, column: int) -> list[Any]:
        return [row[column] if column < len(row) else "" for _, row in self.lines]

    def is_missing(self, text: str) -> bool:
        return text.casefold() in _MISSING or text in (self.settings["missing"] or ())

    def results(self, column: int, keep: Sequence[bool]) -> list[tuple[float | None, bool]]:
        """Each row's number, and whether it is a non-detect."""
        cells = [
            cell if kept else None for cell, kept in zip(self.cells(column), keep, strict=True)
        ]
        codes = [_readings(code).get(".") for code in self.settings["missing"] or ()]
        marks, found = _proved_marks(cells), []
        for cell in cells:
            value, below = None, False
            if isinstance(cell, float | int) and not isinstance(cell, bool):
                value = float(cell)
            elif (
                self.settings["decimal"] != ","
                and re.fullmatch(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?", label(cell))
            ) or not self.is_missing(label(cell)):
                below, digits = non_detect(label(cell))
                value = self._number(digits, marks) if digits else None
            found.append((None if value in codes or value != value else value, below))
        return found

    def _number(self, text: str, marks: set[str]) -> float:
        found = _readings(text)
        if self.settings["decimal"]:
            return found[self.settings["decimal"]]
        if len(set(found.values())) == 1:
            return next(iter(found.values()))
        (mark,) = marks or self._marks_elsewhere or {"."}
        return found[mark]

    @cached_property
    def _marks_elsewhere(self) -> set[str]:
        marks: set[str] = set()
        for cells in map(self.cells, range(len(self.headers))):
            texts = [c for c in cells[:200] if isinstance(c, str) and not self.is_missing(c)]
            if 2 * sum(bool(_readings(text)) for text in texts) > len(texts):
                marks |= _proved_marks(cells)
        return marks


def read_sheet(path: Path, wanted: list[str], settings: dict[str, Any]) -> Sheet:
    names, raw = set(map(folded, wanted)), path.read_bytes()

    def hits(row: Sequence[Any]) -> int:
        headers = [label(_trimmed(cell)) for cell in row]
        return len(names & {folded(n) for h in headers for n in (h, name_and_unit(h)[0])})

    if raw[:4] == b"PAR1" or path.suffix.lower() in (".gpkg", ".geojson"):
        data = _typed(path, raw[:4] == b"PAR1", hits, settings["sheet"])
        rows = data.astype(object).where(data.notna(), None).to_numpy().tolist()
        lines = [(k, list(map(_trimmed, row))) for k, row in enumerate(rows, 1)]
        return Sheet([str(name).strip() for name in data.columns], lines, settings)
    if raw[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        from python_calamine import CalamineWorkbook

        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = {n: book.get_sheet_by_name(n).to_python(False) for n in book.sheet_names}
        scores = {name: max(map(hits, rows[:60])) for name, rows in sheets.items() if rows}
        chosen = sheets[_chosen(scores, settings["sheet"])]
        return Sheet(*_body(list(enumerate(chosen, 1)), hits), settings)
    lines = _split(_decoded(raw, settings["encoding"], wanted), hits)
    return Sheet(*_body(lines, hits), settings)


def _chosen(scores: dict[str, int], named: str | None) -> str:
    return named if named and named in scores else max(scores, key=lambda name: scores[name])


def _typed(path: Path, is_parquet: bool, hits: Hits, named: str | None) -> Any:
    import pandas as pd
    import pyogrio

    if is_parquet:
        data = pd.read_parquet(path)
        return data.reset_index(drop=data.index.names == [None])
    names = [name for name, _ in pyogrio.list_layers(path) if name != "layer_styles"]
    scores = {name: hits(pyogrio.read_info(path, layer=name)["fields"]) for name in names}
    return pyogrio.read_dataframe(path, layer=_chosen(scores, named), read_geometry=False)


def _decoded(raw: bytes, encoding: str | None, wanted: list[str]) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), encoding)
    if not marked and raw[:400].count(0) > len(raw[:400]) / 4:
        marked = "utf-16-be" if raw[:400:2].count(0) > raw[1:400:2].count(0) else "utf-16-le"
    texts = {}
    for page in [marked] if marked else ["utf-8", *_CODE_PAGES]:
        try:
            texts[page] = raw.decode(page)
        except UnicodeDecodeError:
            continue
        if page in (marked, "utf-8") or any(not n.isascii() and n in texts[page] for n in wanted):
            return texts[page]
    if "cp1252" in texts and not re.search(r"[^\x00-\x7f]{4}", texts["cp1252"]):
        return texts["cp1252"]
    from charset_normalizer import from_bytes

    best = from_bytes(raw, cp_isolation=list(texts)).best()
    return raw.decode(best.encoding if best else next(iter(texts)))


def _split(text: str, hits: Hits) -> Lines:
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")
    declared = re.match(r'(?i)"?sep=(.)"?\n', text)

    def reader(delimiter: str) -> Any:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def merit(delimiter: str) -> tuple[int, int]:
        try:
            rows = list(islice(reader(delimiter), 300))
        except csv.Error:
            return -1, 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(map(hits, rows[:60]), default=0), max(widths.values(), default=0)

    delimiter = declared[1] if declared else max("\t;|,", key=merit)
    lines, source, start = [], reader(delimiter), 1
    for row in source:
        lines.append((start, row))
        start = source.line_num + 1
    return lines[bool(declared) :]


def _trimmed(cell: Any) -> Any:
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        return str(cell)
    if not isinstance(cell, str):
        return cell
    cell = cell.strip().strip("\u200b")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _filled(row: Sequence[Any]) -> list[Any]:
    return [cell for cell in row if cell != "" and cell is not None]


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str) or non_detect(cell)[0] or bool(_readings(cell))


def _body(raw: Lines, hits: Hits) -> tuple[list[str], Lines]:
    """The headers, and the rows below them that are not units, remarks or totals."""
    lines = [(number, list(map(_trimmed, row))) for number, row in raw]
    lines = [
        (k, row) for k, row in lines if any(not isinstance(c, str) or c.strip("-=") for c in row)
    ]
    usual = Counter(len(_filled(row)) for _, row in lines[:500]).most_common(1)[0][0]
    merits = [(hits(row), len(_filled(row)) >= usual) for _, row in lines[:60]]
    start = merits.index(max(merits))
    headers = [re.sub(r"\s+", " ", label(cell)) for cell in lines[start][1]]
    names = list(map(folded, headers))
    body = [(k, row) for k, row in lines[start + 1 :] if [folded(label(c)) for c in row] != names]
    if body and (not label(body[0][1][0]) or is_unit(label(body[0][1][0]))):
        cells = list(map(label, _filled(body[0][1])))
        body = body[any(map(is_unit, cells)) and not any(map(_is_number, cells)) :]
    while body and _is_footnote(body, len(_filled(headers))):
        body.pop()
    return headers, [(k, row) for k, row in body if not re.match(r"#(\s|$|#)", label(row[0]))]


def _is_footnote(body: Lines, width: int) -> bool:
    cells = _filled(body[-1][1])
    first, remark = label(cells[0]), r"(?i)[#*†]|\(?\d\)\s|(notes?|sources?|remarks?|legend)\b.*:"
    if re.match(remark, first) and not re.fullmatch(r"#\w+", first):
        return True
    if re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average|median|min|max|count|sd):?", first):
        return len(body) > 1 and all(map(_is_number, cells[1:]))
    prose = " " in first and not _is_number(first)
    apart = len(body) > 1 and body[-1][0] > body[-2][0] + 1
    if prose and apart and len(cells) < width and not any(map(_is_number, cells)):
        return True
    return prose and width > 1 and len(cells) == 1 and (first.count(" ") > 1 or ":" in first)
