"""The guides' own configs, on simulated ground."""

import html
import re

import numpy as np
import yaml

from chain import run_script
from helpers import CORNER, REPOSITORY, configure, write_raster

SIDE = 30
CELL = 10


def guide_configs(page):
    text = (REPOSITORY / "docs" / page).read_text()
    return re.findall(r"```yaml\n(.*?)```", text, re.DOTALL)


def guide_study(root, page, rasters, **sections):
    """A study with the first config of a guide, and these rasters of SIDE by SIDE cells."""
    settings = yaml.safe_load(guide_configs(page)[0])
    for name, values in rasters.items():
        write_raster(root / f"data/{name}.tif", values.reshape(SIDE, SIDE))
    return configure(root, **settings | sections)


def cells_of(sites):
    """The position of each site's cell in the rasters."""
    column = (sites["x"] - CORNER[0]) // CELL
    row = (CORNER[1] - sites["y"]) // CELL
    return np.asarray(row * SIDE + column, int)


def centres_of(cells):
    row, column = np.divmod(cells, SIDE)
    return {"x": CORNER[0] + CELL * (column + 0.5), "y": CORNER[1] - CELL * (row + 0.5)}


def primary_sites(sealed):
    sites = sealed.plan.sites
    return sites[sites["role"] == "primary"]


def report_text(root, round_name="r1"):
    """The words of a round's report."""
    run_script("report_round", root, "--round", round_name)
    page = (root / "results/rounds" / round_name / "report.html").read_text()
    page = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
