"""Check that a round's fingerprint follows from its plan, and its sites from its seeds."""

import numpy as np
import pandas as pd

from stratawise.analysis.extension import needed_sites, next_wave_is_planned
from stratawise.audit.format1.redraw import redraw
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.sealed_round import BOUNDARY, EXCLUDED, SealedRound
from stratawise.audit.verification_report import VerificationReport
from stratawise.errors import StratawiseError
from stratawise.files.results import csv_bytes, read_csv
from stratawise.frame.unit_file import in_memory
from stratawise.planning.design_fingerprint import design_fingerprint
from stratawise.planning.marked_sites import marked_sites
from stratawise.records.entries import ExtensionEntry
from stratawise.records.manifest import WaveTerms

# A tie between two strata may fall either way on another machine, which moves one site.
_SITES_MOVED_BY_A_TIE = 1


def check_draw(sealed: SealedRound, report: VerificationReport) -> None:
    """Stop unless the plan gives the ledger's fingerprint, and its seed the first wave's sites."""
    seed = sealed.seal.seed
    if sealed.manifest.format_version == 1:
        fingerprint, drawn = _redrawn_as_format_1(sealed)
    else:
        fingerprint, drawn = _redrawn(sealed)
    if fingerprint != sealed.seal.fingerprint:
        raise StratawiseError("the plan's frame and strata do not give its fingerprint.")

    opening = f"Round {sealed.name}: the plan is as sealed"
    if seed is None:
        report.confirmed.append(f"{opening} (design {fingerprint}).")
        report.notes.append(
            f"Round {sealed.name}: its sample was adopted, so the draw cannot be checked."
        )
        return
    _check_same_sites(drawn, sealed.plan.sites, seed)
    report.confirmed.append(
        f"{opening}, and seed {seed} redraws its {len(drawn)} sites (design {fingerprint})."
    )


def _redrawn_as_format_1(sealed: SealedRound) -> tuple[str, pd.DataFrame]:
    """Return the fingerprint and the sites that the frozen code of format 1 gives."""
    plan = sealed.plan
    shapes = [sealed.shape(BOUNDARY), sealed.shape(EXCLUDED)]
    manifest = plan.manifest.to_json()
    units = in_memory(plan.units)
    fingerprint, sites = redraw(manifest, sealed.seal.seed, units, plan.strata.table, shapes)
    return fingerprint, pd.DataFrame(sites)


def _redrawn(sealed: SealedRound) -> tuple[str, pd.DataFrame]:
    """Return the fingerprint and the sites that the plan's methods give. An adopted has none."""
    plan = sealed.plan
    manifest = plan.manifest
    ground = sealed.ground()
    if not plan.strata.describes(plan.units, plan.geometry.cell_area):
        raise StratawiseError(
            "the sizes and areas of the plan's strata are not those of its units."
        )
    fingerprint = design_fingerprint(
        plan.units, plan.strata, ground, manifest.protocol, plan.methods
    )
    seed = sealed.seal.seed
    if seed is None:
        return fingerprint, pd.DataFrame()
    draw = plan.methods.draw.functions
    sites = draw.first_wave(plan.units, plan.strata, manifest.reserves, seed, ground)
    return fingerprint, marked_sites(sites, plan.methods.by_role(), seed, plan.strata)


def _check_same_sites(drawn: pd.DataFrame, sealed_sites: pd.DataFrame, seed: int) -> None:
    if len(drawn) != len(sealed_sites):
        raise StratawiseError(f"seed {seed} gives {len(drawn)} sites, not {len(sealed_sites)}.")
    # Through the same writer and reader as the sealed sample, so that both have the same types.
    for name, drawn_cells in read_csv(csv_bytes(drawn)).items():
        if name not in sealed_sites:
            raise StratawiseError(f"seed {seed} gives a column {name}, which the sample lacks.")
        sealed_cells = sealed_sites[name]
        both_empty = drawn_cells.isna() & sealed_cells.isna()
        differing = sealed_sites["site_id"][(drawn_cells != sealed_cells) & ~both_empty]
        if len(differing):
            raise StratawiseError(f"seed {seed} gives another {name} for site {differing.iloc[0]}.")


def check_later_waves(sealed: SealedRound, report: VerificationReport) -> None:
    """Stop unless each later wave has the sites of its seed, and the size of its rule."""
    waves = sealed.waves[1:]
    if not waves:
        return
    all_terms = [wave.plan.wave_terms for wave in waves]
    samples = sealed.plan.later_samples(all_terms)
    entries = sealed.ledger.extensions(sealed.name)
    for wave, terms, entry, drawn in zip(waves, all_terms, entries, samples, strict=True):
        name = f"Round {sealed.name}, wave {wave.wave}"
        if not _entry_states(entry, terms):
            raise StratawiseError(f"wave {wave.wave} is not what entry {entry.number} says.")
        _check_same_sites(drawn, wave.plan.sites, terms.seed)
        report.confirmed.append(f"{name}: seed {terms.seed} redraws its {len(drawn)} sites.")
        if terms.planned:
            _check_size_follows_rule(sealed, terms)
            report.confirmed.append(
                f"{name}: its size follows from the sealed rule and entry {terms.after_entry}."
            )
        elif not terms.revisited:
            report.notes.append(
                f"{name} was not planned. It was added after entry {terms.after_entry}."
            )

    last_estimate = sealed.ledger.last_estimate(sealed.name)
    if last_estimate is not None and last_estimate.waves < len(sealed.waves):
        report.notes.append(f"Round {sealed.name}: wave {len(sealed.waves)} is in no estimate yet.")


def _entry_states(entry: ExtensionEntry, terms: WaveTerms) -> bool:
    in_entry = (entry.seed, entry.planned, entry.after_entry)
    return in_entry == (terms.seed, terms.planned, terms.after_entry)


def _check_size_follows_rule(sealed: SealedRound, terms: WaveTerms) -> None:
    ledger = sealed.ledger
    analysis = RecordedEstimate.of(ledger, ledger.estimate(terms.after_entry)).analysis
    due = needed_sites(analysis) if next_wave_is_planned(analysis.plan) else 0
    if np.abs(due - np.array(terms.n)).max() > _SITES_MOVED_BY_A_TIE:
        raise StratawiseError(f"the sealed rule does not give the sizes of wave {terms.number}.")
