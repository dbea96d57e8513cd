"""A verifier who opens the annex in LibreOffice."""

import shutil
import subprocess

import pandas as pd
import pytest

from chain import run_script
from helpers import require


def annex_of(root, round_name):
    run_script("annex_round", root, "--round", round_name)
    return root / "results/rounds" / round_name / "annex.xlsx"


def recalculated(folder, **workbooks):
    """Each workbook's sheets, by its name, as LibreOffice works them out."""
    require(shutil.which("soffice"), "LibreOffice")
    folder.mkdir()
    copies = [shutil.copy(path, folder / f"{name}.xlsx") for name, path in workbooks.items()]
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    options = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run(["soffice", profile, *options, *copies], check=True, capture_output=True)
    return {
        name: pd.read_excel(folder / f"out/{name}.xlsx", sheet_name=None, engine="calamine")
        for name in workbooks
    }


def agreed_figures(sheets):
    """The first of each figure that a formula gives, once all are found to be those recorded."""
    rows = sheets["Calculation"].dropna(subset="Recorded")
    assert list(rows["Calculated here"]) == pytest.approx(list(rows["Recorded"]))
    live = rows[~rows["How"].str.contains("A number from stratawise")]
    return live.groupby("Figure")["Calculated here"].first()
