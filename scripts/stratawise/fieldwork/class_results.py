"""A site has one class, so labels are never averaged as replicates are."""

import pandas as pd

from stratawise.fieldwork.field_records import FieldRecords


def check_one_label(labels: pd.DataFrame, records: FieldRecords) -> None:
    """Report each site to which the files give two different classes."""
    labels = labels.drop_duplicates(["target", "site_id", "value"])
    for _, results in labels.groupby(["target", "site_id"]):
        first, *others = results.to_dict("records")
        for other in others:
            records.add_problem(
                other,
                f'{other["target"]} at site "{other["site_id"]}" is {other["text"]}, but is '
                f"{first['text']} in {records.cite(first)}. A site has one class. Choose the rows "
                "that hold with `field.keep`.",
            )
