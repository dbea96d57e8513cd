"""Lab results for the sealed study of `helpers.zoned_study`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd

from stratawise.fieldwork.ingestion import ingest
from stratawise.fieldwork.observations import READER_VERSION

# Sites S001 to S012 have carbon 1 to 12, so the strata's means are 2.5, 6.5 and 10.5.
LAB = pd.DataFrame({"site_id": [f"S{k:03d}" for k in range(1, 13)], "carbon": np.arange(1.0, 13)})
MEAN, SE = (2.5 + 2 * 6.5 + 3 * 10.5) / 6, np.sqrt((1 + 4 + 9) / 36 * (5 / 3) / 4)
CSV = LAB.to_csv(index=False)


def summary(root, name="r1"):
    return json.loads((root / f"results/rounds/{name}/summary.json").read_text())


def said(root, name="r1"):
    return " ".join(summary(root, name)["warnings"])


def mend_the_reader(monkeypatch):
    """As a later version might: it finds every value twice as large."""

    def doubling(*arguments):
        seen = ingest(*arguments)
        return replace(seen, values=seen.values.assign(value=2 * seen.values["value"]))

    monkeypatch.setattr("stratawise.audit.reading_check.ingest", doubling)
    for module in ("field_reading", "reading_check"):
        monkeypatch.setattr(f"stratawise.audit.{module}.READER_VERSION", READER_VERSION + 1)
