"""A study's sealed rounds, as the workflow and the status see them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stratawise.audit.ledger import Ledger
from stratawise.audit.sealed_round import MANIFEST, PLAN_FILES, SealedRound
from stratawise.audit.trail import WAVE_FOLDER, edited_tables, files_in, holds_results
from stratawise.config.load import CONFIG_FILE
from stratawise.config.stages import FitSettings
from stratawise.config.survey import Round
from stratawise.errors import StratawiseError, suggest
from stratawise.files.atomic import read_json
from stratawise.workflow import paths
from stratawise.workflow.study import Study


@dataclass(frozen=True)
class RoundFolders:
    study: Study

    @property
    def ledger(self) -> Ledger:
        return Ledger(self.study.root / paths.LEDGER)

    @cached_property
    def sealed(self) -> list[str]:
        self.ledger.recover()
        plans = self.study.root.glob(paths.PLAN.format(round="[!.]*"))
        return sorted(plan.parent.name for plan in plans)

    @cached_property
    def with_results(self) -> list[str]:
        return [name for name in self.sealed if any(map(holds_results, self.field_files(name)))]

    def field_files(self, name: str) -> dict[str, Path]:
        return files_in(self.study.root / paths.FIELD.format(round=name))

    def later_waves(self, name: str) -> list[Path]:
        return sorted(
            (self.study.root / paths.ROUND.format(round=name)).glob(WAVE_FOLDER.format("*/"))
        )

    def earlier(self, name: str) -> str | None:
        """The round that a round's change is given since."""
        revisits = None
        with suppress(OSError, ValueError, KeyError):
            revisits = read_json(self.study.root / paths.PLAN.format(round=name) / MANIFEST)[
                "revisits"
            ]
        return self.study.config.rounds.get(name, Round()).change_since or revisits

    def for_prior(self, role: str, target: str) -> list[str]:
        """As `Study.prior_results`, if those rounds have field files."""
        prior = FitSettings.of(self.study.config, target).sources.prior
        for name in set(prior.rounds if prior else ()) - set(self.with_results):
            text = (
                f'there is no round "{name}" with field files. {suggest(name, self.with_results)}'
            )
            raise StratawiseError(text, CONFIG_FILE, key="prior.rounds")
        return self.study.prior_results(role, target)

    def check(self) -> None:
        """Refuse declarations about rounds that are not there."""
        for name, declared in self.study.config.rounds.items():
            about_files = name if declared.given("supersedes", "amendment", "complete") else None
            for key, named in (
                ("rounds", about_files),
                (f"rounds.{name}.change_since", declared.change_since),
            ):
                if named and named not in self.sealed:
                    text = f'there is no sealed round "{named}". {suggest(named, self.sealed)}'
                    raise StratawiseError(text, CONFIG_FILE, key=key)
        for name in self.with_results:
            chain = [name]
            while (before := self.earlier(chain[-1])) in self.with_results:
                if before in chain:
                    text = f"leads back to round {before}. Name an earlier round."
                    raise StratawiseError(text, CONFIG_FILE, key=f"rounds.{name}.change_since")
                chain.append(str(before))

    def digests(self, name: str) -> list[dict[str, str]]:
        """Of what a round's estimates rest on. Photographs and the like count by name alone."""
        plans = [self.study.root / paths.PLAN.format(round=name), *self.later_waves(name)]
        field, digest = self.field_files(name).items(), self.study.digest
        return [
            *(
                {
                    file: digest(path)
                    for file, path in files_in(plan).items()
                    if file in (MANIFEST, *PLAN_FILES)
                }
                for plan in plans
            ),
            {
                file: digest(path) if holds_results(file.removesuffix("-wal")) else ""
                for file, path in field
            },
        ]

    def results_fault(self, folder: str, name: str | None = None) -> str | None:
        """What is wrong with the results in a folder, if any are there. `name` is the round's."""
        files = {role: self.study.root / path for role, path in paths.survey_files(folder).items()}
        if not all(path.is_file() for path in files.values()):
            return None
        try:
            summary = read_json(files["summary"])
            for path in edited_tables(summary, files):
                return f"{path} was edited after it was written."
            sealed = name and SealedRound.open(name, self.ledger.path)
            if sealed and (
                summary["entry"] != self.ledger.last("estimate", sealed.name)
                or sealed.archive.strays()
            ):
                return f"{folder} is out of step with the ledger."
        except (LookupError, TypeError, ValueError) as error:
            return f"{folder} cannot be checked against the ledger ({error})."
        return None
