"""A study's sealed rounds, as the workflow and the status see them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.audit.round_links import linked_rounds
from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.trail import WAVE_FOLDER, composed, edited_tables, files_in, holds_results
from stratawise.config.load import CONFIG_FILE
from stratawise.config.stages import FitSettings
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json
from stratawise.records.survey_summary import SurveySummary
from stratawise.workflow import paths
from stratawise.workflow.study import Study


@dataclass(frozen=True)
class RoundFolders:
    """The folders under `data/rounds`, and the results that belong to them."""

    study: Study

    @property
    def ledger(self) -> Ledger:
        """The study's ledger."""
        return Ledger(self.study.root / paths.LEDGER)

    @cached_property
    def sealed(self) -> list[str]:
        """The names of the rounds that have a plan."""
        self.ledger.recover()
        self.ledger.respell_folders()
        plans = self.study.root.glob(paths.PLAN.format(round="[!.]*"))
        return sorted(plan.parent.name for plan in plans)

    @cached_property
    def with_results(self) -> list[str]:
        """The names of the rounds whose field folder has a file that may hold results."""
        return [name for name in self.sealed if any(map(holds_results, self.field_files(name)))]

    def field_files(self, name: str) -> dict[str, Path]:
        """Return all files in a round's field folder, by their names within it."""
        return files_in(self.study.root / paths.FIELD.format(round=name))

    def _plan_folder(self, name: str) -> Path:
        return self.study.root / paths.PLAN.format(round=name)

    def later_waves(self, name: str) -> list[Path]:
        """Return the folders of a round's waves after the first."""
        return sorted(self._plan_folder(name).parent.glob(WAVE_FOLDER.format("*/")))

    def earlier(self, name: str) -> str | None:
        """Return the round that a round's change is given since, if there is one."""
        declared = self.study.config.rounds.get(name, Round()).change_since
        return declared or self._revisited(name)

    def _revisited(self, name: str) -> str | None:
        try:
            revisited: str | None = read_json(self._plan_folder(name) / MANIFEST)["revisits"]
        except (OSError, ValueError, KeyError):
            # The round's own job says what is wrong with its plan.
            return None
        return revisited

    def linked(self, name: str) -> list[str]:
        """Return the rounds with results that come before a round in its series."""
        in_ledger = [entry.round for entry in self.ledger.read().entries]
        names = dict.fromkeys([*in_ledger, *self.with_results, name])
        with_results = [other for other in names if other in (name, *self.with_results)]
        return linked_rounds(name, {other: self.earlier(other) for other in with_results})

    def built_on(self, name: str) -> str | None:
        """Return a sealed round that revisits this one or gives its change since it, if any."""
        for other in self.sealed:
            if name in (self.earlier(other), self._revisited(other)):
                return other
        return None

    def for_prior(self, role: str, target: str) -> list[str]:
        """Return the results that a target's prior takes from rounds. Stop if one has none."""
        prior = FitSettings.of(self.study.config, target).sources.prior
        for name in prior.rounds if prior else []:
            if name not in self.with_results:
                hint = suggest(name, self.with_results)
                text = f'there is no round "{name}" with field files. {hint}'
                raise StratawiseError(text, CONFIG_FILE, key="prior.rounds")
        return self.study.prior_results(role, target)

    def check(self) -> None:
        """Refuse declarations about rounds that are not there, and changes that go in a circle."""
        for name, declared in self.study.config.rounds.items():
            # Other declarations may be made before a round is sealed.
            if declared.given("supersedes", "amendment", "complete"):
                self._check_is_sealed(name, key="rounds")
            if declared.change_since:
                self._check_is_sealed(declared.change_since, key=f"rounds.{name}.change_since")
        for name in self.with_results:
            self._check_no_circle(name)

    def _check_is_sealed(self, name: str, key: str) -> None:
        if name not in self.sealed:
            text = f'there is no sealed round "{name}". {suggest(name, self.sealed)}'
            raise StratawiseError(text, CONFIG_FILE, key=key)

    def _check_no_circle(self, name: str) -> None:
        chain = [name]
        before = self.earlier(name)
        while before is not None and before in self.with_results:
            if before in chain:
                text = f"leads back to round {before}. Name an earlier round."
                raise StratawiseError(text, CONFIG_FILE, key=f"rounds.{name}.change_since")
            chain.append(before)
            before = self.earlier(before)

    def digests(self, name: str) -> list[dict[str, str]]:
        """Return the digests of what a round's estimates rest on, folder by folder."""
        digest = self.study.digest
        folders = []
        for plan in (self._plan_folder(name), *self.later_waves(name)):
            files = files_in(plan)
            folders.append({file: digest(files[file]) for file in files if file in PLAN_FILES})
        field = {}
        for file, path in self.field_files(name).items():
            # Photographs and the like count by their names alone.
            is_read = holds_results(file.removesuffix("-wal"))
            field[composed(file)] = digest(path) if is_read else ""
        return [*folders, field]

    def results_fault(self, folder: str, name: str | None = None) -> str | None:
        """Return what is wrong with the results in a folder, if they are all there.

        `name` is that of their round. The rehearsal has none.
        """
        files = {role: self.study.root / path for role, path in paths.survey_files(folder).items()}
        if not all(path.is_file() for path in files.values()):
            return None
        try:
            summary = SurveySummary.read(files["summary"])
            edited = edited_tables(summary, files)
            if edited:
                return f"{edited[0]} was edited after it was written."
            if name is not None and not self._is_in_step(summary, name):
                return f"{folder} is out of step with the ledger."
        except (LookupError, TypeError, ValueError) as error:
            reason = str(error).splitlines()[0]
            return f"{folder} cannot be checked against the ledger ({reason})."
        return None

    def _is_in_step(self, summary: SurveySummary, name: str) -> bool:
        """Return whether a summary cites the estimate in force, and the archive has no strays."""
        sealed = SealedRound.open(name, self.ledger.path)
        cites_last = summary.entry == self.ledger.last_estimate(sealed.name)
        return cites_last and not sealed.archive.strays()
