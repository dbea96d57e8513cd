"""Simulated lab results for the draft sample, sent through the real ingestion and estimation."""

import numpy as np
import pandas as pd

from stratawise.config.survey import FieldFiles, Round
from stratawise.fieldwork.analysis import Analysis
from stratawise.fieldwork.findings import write_results
from stratawise.fieldwork.observations import ingest
from stratawise.files.atomic import read_json, write_json
from stratawise.files.results import read_csv, write_csv
from stratawise.rounds.drafting import draft_plan, unit_rows
from stratawise.rounds.plans import software
from stratawise.study import layout
from stratawise.study.context import Study
from stratawise.study.drafts import Draft
from stratawise.study.stored import StoredFrame, existing

_MOST_UNITS = 120_000


def simulate_field(study: Study) -> None:
    """One realisation of each model: its values at the sites, and its true means."""
    from stratawise.simulation.realisations import generator, some_of
    from stratawise.study.population import load_population

    population = load_population(study, StoredFrame.open(study))
    sites = read_csv(existing(study.path(layout.SAMPLE))).query("role == 'primary'")
    seed, at_sites = study.config.study.seed, unit_rows(population.units, sites)
    others = some_of(np.arange(len(population)), _MOST_UNITS, generator(seed, "rehearsal"))
    rows = np.union1d(others, at_sites)
    results, truth = pd.DataFrame({"site_id": sites.get("composite", sites["site_id"])}), {}
    for name, surface in population.surfaces.items():
        rng = generator(seed, "rehearsal", name)
        values = surface.realise(population.units, rows, 1, rng)[:, 0]
        if surface.model and surface.model.transform.kind != "none":
            values = np.maximum(values, -surface.model.transform.offset)
        results[name] = values[np.searchsorted(rows, at_sites)]
        # The map's mean is exact, so only the errors' mean rests on the simulated units.
        errors = (values - surface.prediction[rows])[np.searchsorted(rows, others)]
        truth[name] = surface.prediction.mean() + errors.mean()
    results = results.groupby("site_id", as_index=False).mean().assign(data="simulated")
    write_csv(study.path(layout.SIMULATED_RESULTS), results)
    details = {"simulated": True, "units": len(others), "exact": len(others) == len(population)}
    write_json(study.path(layout.TRUTH), details | {"means": truth})


def estimate_rehearsal(study: Study) -> None:
    config = study.config
    sites = read_csv(existing(study.path(layout.SAMPLE)))
    plan = draft_plan(
        study, Draft.open(study), sites, "rehearsal", config.study.seed, study.path(layout.UNITS)
    )
    protocol = plan.manifest["protocol"]
    protocol["targets"] = {name: protocol["targets"][name] for name in config.modelled}
    plan.manifest["software"] = software()
    lab = existing(study.path(layout.SIMULATED_RESULTS))
    observations = ingest(
        plan, {lab.name: lab}, f"{layout.REHEARSAL}/field", FieldFiles(missing=[]), Round()
    )
    analysis = Analysis(plan, observations, Round(), config.reporting)
    truth, estimates = read_json(existing(study.path(layout.TRUTH))), analysis.estimates()
    is_mean = (estimates["statistic"] == "mean") & (estimates["domain"] == "all")
    estimates["true_value"] = estimates["target"].map(truth["means"]).where(is_mean)
    folder = study.path(layout.REHEARSAL)
    write_results(
        folder, analysis, estimates, analysis.warnings(), {"truth": truth}, simulated=True
    )
