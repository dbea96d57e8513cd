"""The two worked guides, followed line by line, with the workflow's jobs run in this process."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from chain import build, problems, revisit, run_script, seal
from guides import report_text
from helpers import REPOSITORY, lookup
from spreadsheet import agreed_figures, annex_of, recalculated
from stratawise.cli.init import init
from stratawise.cli.main import _parser
from zoned import summary


def follow(page):
    """Run a guide's commands in the present folder, with its first config."""
    text = (REPOSITORY / "docs" / page).read_text()
    config = re.search(r"content of `(.*?)`:\n\n```yaml\n(.*?)```", text, re.DOTALL)
    for block in re.findall(r"```sh\n(.*?)```", text, re.DOTALL):
        for line in block.splitlines():
            program, *arguments = shlex.split(line)
            if program == "python":
                runpy.run_path(REPOSITORY / arguments[0])["main"](arguments[1:])
            else:
                stratawise(_parser().parse_args(arguments))
        Path(config[1]).write_text(config[2])


def stratawise(options):
    root = options.directory.resolve()
    if options.command == "init":
        init(root, options.example)
    elif options.command == "seal" and options.revisit:
        revisit(root, options.round, options.revisit)
    elif options.command == "seal":
        seal(root, options.round)
    elif options.command == "verify":
        assert not problems(root)
    elif (root / "data/rounds").exists():
        newest = max(root.glob("data/rounds/*/"))
        run_script("estimate_round", root, "--round", newest.name)
    else:
        run_script("report_design", build(root))


def test_the_carbon_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("carbon.md")
    root = tmp_path / "farm"
    row = lookup(root / "results/rounds/2032/estimates.csv")
    # The simulated project adds 0.05, 0.035 and 0.015% a year on 24, 12 and 5.6 ha, to a core
    # whose 4,100 t/ha of soil count as about 3,860 t/ha of topsoil.
    true_gain = 5 * (0.05 * 24 + 0.035 * 12 + 0.015 * 5.6) / 41.6 * 38.6
    assert row("net_change")["lower"] < true_gain < row("net_change")["upper"]
    claim = row("conservative_net_change")["estimate"] * 41.6 * 44 / 12

    answer, _, rest = report_text(root, "2032").partition("What was done")
    assert "project's 41.6 ha, net of the control, is at least" in answer
    assert f"{claim:,.0f} t CO₂e , or {claim / 5:.0f} t CO₂e a year" in answer
    done, _, appendix = rest.partition("Appendix")
    for words in ("natural cubic spline", "that of carbon", "12 April 2027", "A. Surveyor"):
        assert words in done
    assert "soc duplicates 2 0" in done
    assert "By stratum" in appendix

    sheets = recalculated(tmp_path / "office", annex=annex_of(root, "2032"))["annex"]
    assert agreed_figures(sheets)["Per year"] == pytest.approx(claim / 5)
    assert not sheets["Calculation"]["How"].str.contains("A number from").any()
    to_depth = sheets["Stocks"].query("`Bottom (cm)` == 30")
    mass = summary(root, "2032")["soil_masses"]["stock"]
    assert to_depth["Fine earth so far"].max() == pytest.approx(mass)


def test_the_contamination_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow("contamination.md")
    root = tmp_path / "foundry"
    assert (root / "results/design/figures/chance_of_each_verdict.png").exists()
    row = lookup(root / "results/rounds/2027/estimates.csv")
    assert row("mean_non_detects_zero")["estimate"] < row()["estimate"]
    answer, _, done = report_text(root, "2027").partition("What was done")
    assert "The mean of lead is below its action level of 400 mg/kg" in answer
    assert "Method for lead XRF" in done
    assert "lead blanks 1 0" in done
