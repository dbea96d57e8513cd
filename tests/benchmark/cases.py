"""The reference optimisation cases, as configs."""

import json
from pathlib import Path

SHARED = Path(__file__).resolve().parents[3] / "shared"


def load_cases():
    return json.loads((SHARED / "reference/cases.json").read_text())


def case_config(case, method, seed=0):
    frame, targets = {"table": str(SHARED / "data" / case["frame"])}, {}
    if "domain" in case:
        keep = " or ".join(f"{case['domain']} == {domain}" for domain in case["domains"])
        frame |= {"domain": case["domain"], "keep": keep}
    for j, name in enumerate(case["targets"]):
        targets[name] = {"prediction": name, "precision": {"cv": case["cv"]}}
        if "distance_parameter" in case:
            error = {"distance_parameter": case["distance_parameter"][j], "r2": case["r2"]}
            targets[name] |= {"variance": f"{name}_var", "error": error}
    by = case.get("stratify_by", [])
    return {
        "frame": frame,
        "targets": targets,
        "strata": {"method": method, "count": case["strata"], "by": by, "seed": seed},
        "allocation": {"min_per_stratum": 2},
        "selection": {"method": "random"},
    }
