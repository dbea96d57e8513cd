"""Check a study's audit trail: the chain, the hashes, the draws and the estimates."""

from collections.abc import Callable
from pathlib import Path

from stratawise.audit import folder_check
from stratawise.audit.draw_check import check_draw, check_later_waves
from stratawise.audit.estimate_check import check_estimate
from stratawise.audit.ledger import Ledger
from stratawise.audit.reading_check import check_reading
from stratawise.audit.recorded_estimate import RecordedEstimate
from stratawise.audit.revisions import revisions_of
from stratawise.audit.sealed_round import SealedRound
from stratawise.audit.verification_report import VerificationReport
from stratawise.errors import StratawiseError


def verify(ledger: Ledger, result_files: Callable[[str], dict[str, Path]]) -> VerificationReport:
    """Check every round of a ledger. Neither the config nor the inputs are read.

    `result_files` gives the paths of a round's results, by their roles.
    """
    ledger.recover()
    entries, problems = ledger.read()
    report = VerificationReport(problems=problems)
    if problems:
        return report
    if entries:
        report.head = entries[-1].hash
        report.confirmed.append(f"The ledger's chain of {len(entries)} entries is whole.")
    folder_check.check_every_plan_is_sealed(ledger, report)

    for seal in ledger.seals():
        place = f"Round {seal.round}"
        sealed = SealedRound.open(seal.round, ledger.path)
        try:
            _check_round(sealed, result_files(seal.round), report)
        except StratawiseError as error:
            if not error.file:
                error.place = place
            report.problems += error.problems
        except (LookupError, TypeError, ValueError) as error:
            text = f"its records are not as stratawise writes them ({error!r})."
            report.problems.append(StratawiseError(text, place=place))
    return report


def _check_round(
    sealed: SealedRound, result_files: dict[str, Path], report: VerificationReport
) -> None:
    """Check a round from its plan to its results. A fault that spoils what follows is raised."""
    for wave in sealed.waves:
        folder_check.check_plan_files(wave, report)
    check_draw(sealed, report)
    check_later_waves(sealed, report)

    for entry in sealed.ledger.estimates(sealed.name):
        recorded = RecordedEstimate(sealed, entry)
        check_estimate(recorded)
        check_reading(recorded, report)
        report.confirmed.append(
            f"Round {sealed.name}: the archived field files give the estimates of entry "
            f"{entry.number}."
        )
        if entry.unaccounted:
            report.notes.append(
                f"Round {sealed.name}: entry {entry.number} found {len(entry.unaccounted)} files "
                "in the archive that no entry accounted for. An estimate was interrupted, or the "
                "ledger had lost its end."
            )

    report.notes += [revision.in_words() for revision in revisions_of(sealed)]
    folder_check.check_field_files(sealed, report)
    folder_check.check_change_is_current(sealed)
    folder_check.check_written_estimates(sealed, result_files["estimates"], report)
    folder_check.check_written_summary(sealed, result_files["summary"])
