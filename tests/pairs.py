"""Surveys of a known, simulated truth with two features at once, doing all that "Next" says."""

from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from chain import build
from helpers import CORNER, configure, smooth_field, write_raster
from pair_targets import HIGH, KINDS, PlainMean
from stratawise.analysis.estimate_tables import estimates_table
from stratawise.analysis.extension import advised_sites, next_wave_terms
from stratawise.analysis.measured_change import ChangesSince
from stratawise.analysis.round_history import RoundHistory
from stratawise.config.stages import PlanSettings
from stratawise.fieldwork.simulated_round import simulated_analysis, simulated_observations
from stratawise.frame.stored import StoredFrame
from stratawise.planning.design_summary import DesignSummary
from stratawise.planning.draft import Draft, site_variables
from stratawise.workflow import paths
from stratawise.workflow.study import Study

SIDE, CELL = 36, 10
DOMAINS = {"frame": {"domain": "use"}}
# What each feature adds to the config. A control needs domains and a revisit.
FEATURES = {
    "waves": {"allocation": {"waves": 2}},
    "revisits": {},
    "domains": DOMAINS,
    "controls": DOMAINS | {"reporting": {"control": "2", "exceedance": 0.667}},
    "balance": {"selection": {"method": "balanced"}},
    "regression": {"estimation": {"estimator": "regression"}},
    "composites": {
        "selection": {"method": "composite"},
        "strata": {"method": "geographic", "equal_area": True},
    },
    "lost sites": {},
    **{kind: {} for kind in KINDS},
}
# A sample is drawn in one way only, and a target is of one kind.
PAIRS = [
    pair
    for pair in combinations(FEATURES, 2)
    if pair != ("balance", "composites") and not set(pair) <= set(KINDS)
]
LOST_SHARE = 0.15


@dataclass
class Field:
    """A designed study, and the true values of its cells in both rounds."""

    root: Path
    features: tuple
    before: np.ndarray
    after: np.ndarray
    is_control: np.ndarray

    @classmethod
    def designed(cls, root, features, rng):
        guess, unseen, gain = (smooth_field(rng, SIDE)["z"].to_numpy() for _ in range(3))
        before = 50 + 6 * guess + 4 * unseen + 4 * rng.normal(size=SIDE**2)
        is_control = np.arange(SIDE**2) % SIDE >= 2 * SIDE // 3
        after = before + 1 + 3 * ~is_control + gain + 2 * rng.normal(size=SIDE**2)
        # The map's error variance is a little too low, so that some surveys miss their limit.
        layers = {"guess": 50 + 6 * guess, "doubt": np.full(SIDE**2, 28.0), "use": 1 + is_control}
        layers["is_high"] = layers["guess"] > HIGH
        covariates = {}
        for name, values in layers.items():
            write_raster(root / f"data/{name}.tif", values.reshape(SIDE, SIDE).astype("float32"))
            covariates[name] = {"path": f"data/{name}.tif", "categorical": name == "use"}
        row, column = np.divmod(np.arange(SIDE**2), SIDE)
        x = CORNER[0] + CELL * (column + 0.5)
        centres = pd.DataFrame({"x": x, "y": CORNER[1] - CELL * (row + 0.5)})
        has_domains = bool({"domains", "controls"} & set(features))
        sections = {
            "frame": {"covariates": covariates},
            "strata": {"count": 3, "effort": 0.1},
            "selection": {"reserves": 4},
            "estimation": {"single_site": "average", "empty_stratum": "merge"},
        } | _kind_of(features).sections(root, before, centres, has_domains)
        for feature in features:
            for section, keys in FEATURES[feature].items():
                sections[section] = sections.get(section, {}) | keys
        return cls(build(configure(root, **sections)), features, before, after, is_control)

    def __post_init__(self):
        self.kind = _kind_of(self.features)
        study = Study.open(self.root)
        self.reporting = study.config.reporting
        self.settings = PlanSettings.of(study.config)
        files = (self.root / path for path in (paths.UNITS, paths.STRATA, paths.GROUND))
        self.draft = Draft.read(*files)
        self.frame = StoredFrame.open([self.root / tile for tile in study.frame()])
        self.design = DesignSummary.read(self.root / paths.SUMMARY)

    def survey(self, seed):
        """Rows of the figures that a user would sign, and of those before any further wave."""
        rng = np.random.default_rng(seed)
        settings = self.settings.model_copy(update={"seed": seed})
        plan = self.draft.plan(settings, self.frame, self.draft.draw(settings), "a", self.design)
        first, rows = self._round(plan, self.before, None, rng)
        if {"revisits", "controls"} & set(self.features):
            manifest = first.plan.manifest.with_keys(round="b", revisits="a")
            rows += self._round(replace(first.plan, manifest=manifest), self.after, first, rng)[1]
        return rows

    def _round(self, plan, truth, earlier, rng):
        """A round with the one further wave that is advised, if any is."""
        lab = self._lab_file(plan.sites, truth, rng)
        analysis, at_first = self._estimated(plan, lab, earlier)
        changes = ChangesSince.of(at_first)
        at_last = at_first
        if advised_sites(analysis, changes).any():
            terms = next_wave_terms(analysis, changes, plan.manifest.seed, None)
            sites = plan.later_samples([*plan.waves, terms])[-1]
            variables = site_variables(plan.units, sites, self.frame)
            plan = plan.with_waves([plan.wave(terms, sites, variables)])
            lab = pd.concat([lab, self._lab_file(sites, truth, rng)])
            analysis, at_last = self._estimated(plan, lab, earlier)
        rows = []
        for statistic, true_value in self._truths(earlier).items():
            row_name = self.kind.statistic(statistic)
            first, last = (_in_force(table, row_name) for table in (at_first, at_last))
            rows.append(
                {
                    "statistic": statistic,
                    "error": last["estimate"] - true_value,
                    "covers": last["lower"] <= true_value <= last["upper"],
                    "extended": at_last is not at_first,
                    "se": last["se"],
                    "se at first": first["se"],
                    "error at first": first["estimate"] - true_value,
                }
            )
        return analysis, rows

    def _truths(self, earlier):
        if earlier is None:
            return {"mean": self.kind.truth(self.before, slice(None))}
        truths = {"change": self._change(slice(None))}
        if "controls" in self.features:
            truths["net_change"] = self._change(~self.is_control) - self._change(self.is_control)
        return truths

    def _change(self, within):
        return self.kind.truth(self.after, within) - self.kind.truth(self.before, within)

    def _estimated(self, plan, lab, earlier):
        lab.to_csv(self.root / "lab.csv", index=False)
        observations = simulated_observations(plan, [self.root / "lab.csv"])
        analysis = simulated_analysis(plan, observations, self.reporting)
        changes = (
            None if earlier is None else RoundHistory.of([earlier, analysis], [None, 0]).changes
        )
        return analysis, estimates_table(analysis, changes)

    def _lab_file(self, sites, truth, rng):
        """A crew goes down each stratum's list until it has its sites. The lab then measures."""
        column = ((sites["x"] - CORNER[0]) // CELL).astype(int)
        row = ((CORNER[1] - sites["y"]) // CELL).astype(int)
        cells = np.asarray(row * SIDE + column)
        results = self.kind.results(truth, cells, sites, truth is self.after, rng)
        sites = sites.assign(**results)
        is_lost = rng.random(len(sites)) < LOST_SHARE * ("lost sites" in self.features)
        sites["status"] = np.where(is_lost, "unreachable", "sampled")
        sites = sites.sort_values("order", kind="stable")
        by_stratum = sites.assign(reached=sites["status"] == "sampled").groupby("stratum")
        wanted = by_stratum["role"].transform(lambda roles: (roles == "primary").sum())
        had_before = by_stratum["reached"].cumsum() - (sites["status"] == "sampled")
        visited = sites[(sites["role"] == "primary") | (had_before < wanted)].copy()
        for name in results:
            visited[name] = visited[name].where(visited["status"] == "sampled")
        if "composite" not in sites:
            return visited[["site_id", "status", *results]]
        return _bulked(visited)


def _kind_of(features):
    return next((KINDS[feature] for feature in features if feature in KINDS), PlainMean())


def _bulked(visited):
    """The lab's results for composites, in which each reserve takes a lost site's place."""
    visited = visited.copy()
    for _, sites in visited.groupby("stratum"):
        gaps = sites["composite"][(sites["status"] != "sampled") & (sites["role"] == "primary")]
        reserves = sites.index[(sites["status"] == "sampled") & (sites["role"] == "reserve")]
        visited.loc[reserves, "composite"] = gaps.to_numpy()[: len(reserves)]
    composites = visited.groupby("composite")["z"].mean().rename_axis("site_id").reset_index()
    return pd.concat([visited[["site_id", "status"]], composites.assign(status="sampled")])


def _in_force(estimates, statistic):
    return estimates.query("statistic == @statistic and domain == 'all'").iloc[0]


def figures(field, seeds):
    """For each statistic: the bias, the coverage, and what following the advice did."""
    surveys = pd.DataFrame([row for seed in seeds for row in field.survey(seed)])
    lines = {}
    for statistic, rows in surveys.groupby("statistic", sort=False):
        lines[statistic] = {
            "bias in se": rows["error"].mean() / rows["error"].std(),
            "coverage": rows["covers"].mean(),
            "extended": rows["extended"].mean(),
            "true error after advice": np.sqrt(
                np.mean(rows["error"] ** 2) / np.mean(rows["error at first"] ** 2)
            ),
            "reported error after advice": rows["se"].mean() / rows["se at first"].mean(),
        }
    return pd.DataFrame(lines).T
