"""A round's field files as format 1 read them."""

import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from stratawise.audit.format1.sheets import (
    Sheet,
    folded,
    is_unit,
    label,
    name_and_unit,
    non_detect,
    read_sheet,
)

Record = dict[str, Any]

_HEADERS = {
    "site_id": ["site_id", "siteid", "site", "sample_id", "composite"],
    "status": ["status"],
    "analyte": ["analyte", "parameter", "target"],
    "value": ["value", "result"],
    "qualifier": ["qualifier"],
    "detection_limit": ["detection_limit", "lod"],
    "replicate": ["replicate"],
    "qc": ["qc", "sample_type"],
}
_STATUSES = {
    **dict.fromkeys(["sampled", "ok", "done", "collected"], "sampled"),
    **dict.fromkeys(["unreachable", "inaccessible", "no_access", "refused"], "unreachable"),
    **dict.fromkeys(
        ["outside", "outside_population", "out_of_population", "non_target"], "outside"
    ),
    **dict.fromkeys(["", "pending", "unused", "not_used"], ""),
}
_QC_WORDS = r"(qa|qc|blank|blk|crm|std|standard|lcs|spike|control|reference|dup|duplicate)"
_QC = re.compile(rf"(?i)(.*[\W_])?{_QC_WORDS}([\W_\d].*)?")


def read_results(
    targets: list[str], sites: list[Record], files: Mapping[str, Path], entry: Record
) -> dict[str, list[Record]]:
    """The `values` in the files, and the status of the `sites` and then of any composites."""
    settings, composites = entry["field"], [site.get("composite") for site in sites]
    bulked = [{"site_id": c, "role": ""} for c in dict.fromkeys(composites) if isinstance(c, str)]
    ids = {site["site_id"].casefold(): site["site_id"] for site in sites + bulked}
    names = {target: [*settings["analytes"].get(target, []), target] for target in targets}
    wanted = [*settings["columns"].values(), *(name for own in names.values() for name in own)]
    wanted += [
        name for role in ("site_id", "status", "analyte", "value") for name in _HEADERS[role]
    ]
    replaced = {old for earlier in entry["declared"]["supersedes"].values() for old in earlier}
    values: list[Record] = []
    statuses: dict[str, str] = {}
    sources: dict[tuple[str, ...], Record] = {}
    for file in (file for file in files if file not in replaced):
        for one in _statements(read_sheet(files[file], wanted, settings), ids, names, statuses):
            one["file"] = file
            first = sources.setdefault((one["site_id"], one["target"], one["replicate"]), one)
            values += (
                [one] if first is one or (first["file"] == file and not one["replicate"]) else []
            )
    for target in targets:
        own = [one for one in values if one["target"] == target]
        stated = [one["value"] for one in own if one["non_detect"] and one["value"] is not None]
        detected = [one["value"] for one in own if not one["non_detect"] and one["value"] > 0]
        for one in (one for one in own if one["value"] is None):
            declared = settings["detection_limits"].get(target)
            one["value"] = declared or (max(stated) if stated else min(detected))
    statuses = {one["site_id"]: "sampled" for one in values} | statuses
    found = []
    for site in sites + bulked:
        waiting = "sampled" if statuses.get(site.get("composite", "")) == "sampled" else "pending"
        status = statuses.get(site["site_id"], "unused" if site["role"] == "reserve" else waiting)
        found.append({"site_id": site["site_id"], "status": status})
    return {"sites": found, "values": values}


def _statements(
    sheet: Sheet, ids: dict[str, str], names: dict[str, list[str]], statuses: dict[str, str]
) -> list[Record]:
    """The values in a sheet. Its statuses are added to those given."""
    settings = sheet.settings

    def column(role: str) -> int | None:
        named = [settings["columns"][role]] if role in settings["columns"] else []
        return sheet.find(*named, *(name for name in _HEADERS[role] if name not in names))

    def text(role: str) -> list[str]:
        cells = [""] * len(sheet.lines) if (k := column(role)) is None else sheet.cells(k)
        return ["" if sheet.is_missing(label(cell)) else label(cell) for cell in cells]

    labels = list(map(label, sheet.cells(column("site_id") or 0)))
    if all(re.fullmatch(r"-?\d+[.,]0|", cell) for cell in labels):
        labels = [cell[:-2] for cell in labels]
    words = _STATUSES | {folded(word): status for word, status in settings["statuses"].items()}
    sites = []
    for name, kind, word in zip(labels, text("qc"), text("status"), strict=True):
        name, patterns = name.casefold(), [pattern.casefold() for pattern in settings["qc"]]
        by_id = _QC.fullmatch(name) or any(fnmatchcase(name, pattern) for pattern in patterns)
        by_kind = _QC.fullmatch(kind) or kind.casefold() in ("yes", "y", "true", "1", "x")
        is_control = by_kind or word.casefold() == "qc" or (by_id and name not in ids)
        sites.append("" if is_control else ids[name])
        if not is_control and word and words[folded(word)]:
            statuses.setdefault(ids[name], words[folded(word)])

    if column("analyte") is not None and (value := column("value")) is not None:
        known = {folded(name): target for target, own in names.items() for name in own}
        split = [(folded(analyte), *name_and_unit(analyte)) for analyte in text("analyte")]
        targets = [
            known.get(whole) or (known.get(folded(name), "") if not unit or is_unit(unit) else "")
            for whole, name, unit in split
        ]
        columns = [(value, targets)]
    else:
        places = {target: sheet.find(*own) for target, own in names.items()}
        columns = [(k, [target] * len(sites)) for target, k in places.items() if k is not None]
    found, replicates = [], text("replicate")
    for k, targets in columns:
        keep = [bool(site and target) for site, target in zip(sites, targets, strict=True)]
        results, cells = sheet.results(k, keep), sheet.cells(k)
        if len(columns) == 1:
            flags = [
                w.casefold() in ("<", "<=", "u", "uj") or non_detect(w)[0]
                for w in text("qualifier")
            ]
            results = [(v, below or (keep[i] and flags[i])) for i, (v, below) in enumerate(results)]
            if (limit := column("detection_limit")) is not None:
                limits = sheet.results(limit, [below and v is None for v, below in results])
                results = [
                    (limits[i][0] if v is None else v, below)
                    for i, (v, below) in enumerate(results)
                ]
        found += [
            {"site_id": sites[i], "target": targets[i], "value": number, "non_detect": below}
            | {"replicate": replicates[i], "text": label(cells[i]), "row": sheet.lines[i][0]}
            for i, (number, below) in enumerate(results)
            if below or number is not None
        ]
    return found
