"""A study: its folder, its config, and stamps that say what each stage's results depend on."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stratawise.config.load import CONFIG_FILE, load_config
from stratawise.config.schema import Config
from stratawise.config.targets import Target
from stratawise.errors import StratawiseError, raise_all, suggest
from stratawise.files.atomic import read_json
from stratawise.files.digests import DigestCache, digest_of, with_companions
from stratawise.study import layout

# These say how a target is used, and leave its map as it is.
_NOT_OF_THE_MAP = {"precision", "stratum_variance"}


@dataclass(frozen=True)
class Study:
    """With `scratch`, the frame is written and read below that folder, and the study's stays."""

    root: Path
    config: Config
    digest: DigestCache = field(default_factory=DigestCache, compare=False)
    scratch: Path | None = None

    @classmethod
    def open(
        cls, root: Path, config_file: Path | None = None, overrides: dict[str, Any] | None = None
    ) -> "Study":
        config = load_config(config_file or root / CONFIG_FILE, overrides)
        return cls(root, config, DigestCache(root / layout.STATE / "digests.json"))

    def path(self, name: str, **wildcards: object) -> Path:
        base = self.scratch if self.scratch and name == layout.FRAME_TILE else self.root
        return base / (name.format(**wildcards) if wildcards else name)

    def frame_files(self) -> dict[str, str]:
        """The files that make the frame, by the key that names them."""
        config, frame = self.config, self.config.frame
        files = {self.layer_key(name): layer.path for name, layer in config.layers.items()}
        files |= {f"frame.exclude.{k}": shapes.path for k, shapes in enumerate(frame.exclude)}
        named = (("frame.boundary", frame.boundary), ("frame.table", frame.table))
        return files | {key: source.path for key, source in named if source}

    def prior_files(self) -> dict[str, str]:
        prior = self.config.prior
        needed = any(target.needs_prior for target in self.all_targets().values())
        return {"prior.path": prior.path} if prior and prior.path and needed else {}

    def layer_key(self, name: str) -> str:
        if name in self.config.frame.covariates:
            return f"frame.covariates.{name}"
        return "frame.domain" if name == self.config.domain_variable else "strata"

    def all_targets(self) -> dict[str, Target]:
        """The study's targets, and as `target@design` those of designs under comparison."""
        return self.config.targets | {
            f"{name}@{design}": self.config.with_candidate(candidate).targets[name]
            for design, candidate in self.config.compare.designs.items()
            for name in candidate.targets
        }

    def check_files(self, origin: str = str(CONFIG_FILE)) -> None:
        problems = []
        for key, name in (self.frame_files() | self.prior_files()).items():
            if not (path := self.path(name)).is_file():
                beside = [other.name for other in sorted(path.parent.glob("*")) if other.is_file()]
                problems.append(
                    StratawiseError(
                        f'there is no file "{name}". Paths start at the study\'s '
                        f"folder. {suggest(path.name, beside)}".strip(),
                        origin,
                        key=key,
                    )
                )
        raise_all(problems)

    def digests(self, files: dict[str, str]) -> dict[str, str]:
        """The SHA-256 of each file and of its companions, by the name that the config uses."""
        found = {}
        for name in files.values():
            for path in with_companions(self.path(name)):
                beside = path.parent == self.path(name).parent
                shown = Path(name).with_name(path.name).as_posix() if beside else None
                found[shown or f"{name}: {path.name}"] = self.digest(path)
        return found

    def frame_stamp(self) -> str:
        config = self.config
        settings = config.frame.model_dump(exclude={"tile_cells", "domain", "covariates"})
        # As a list, because the first raster sets the grid.
        layers = [[name, layer.model_dump()] for name, layer in config.layers.items()]
        return digest_of(
            [
                settings,
                layers,
                config.study.crs,
                [self.digest.of_source(self.path(f)) for f in self.frame_files().values()],
            ]
        )

    def map_stamp(self, name: str) -> str:
        target, prior = self.all_targets()[name], self.config.prior
        parts: list[Any] = [self.frame_stamp(), target.model_dump(exclude=_NOT_OF_THE_MAP)]
        if prior and target.needs_prior:
            parts += [prior.model_dump(), self.digests(self.prior_files())]
        return digest_of(parts)

    def design_stamp(self) -> str:
        config = self.config
        sections = {"targets", "strata", "allocation", "selection", "estimation"}
        settings = config.model_dump(include=sections, exclude={"selection": {"reserves"}})
        maps = [self.map_stamp(name) for name in config.modelled]
        return digest_of([self.frame_stamp(), maps, settings, config.domain_variable])

    def design_problem(self) -> str | None:
        """Why the design in the results is not that of today's config and files, if it is not."""
        if not all(
            self.path(name).is_file() for name in (layout.SUMMARY, layout.UNITS, layout.STRATA)
        ):
            return "There is no design yet."
        if read_json(self.path(layout.SUMMARY))["stamp"] != self.design_stamp():
            return "The design is stale: the config or an input file has changed since it was made."
        return None


def field_files(root: Path, round_name: str) -> list[Path]:
    """Everything in a round's field folder, bar hidden files and the locks of office programs."""
    folder = root / layout.ROUNDS / round_name / "field"
    return [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        and path.name.lower() not in ("thumbs.db", "desktop.ini")
    ]


def sealed_rounds(root: Path) -> list[str]:
    return sorted(plan.parent.name for plan in (root / layout.ROUNDS).glob("[!.]*/plan"))


def has_results(root: Path, round_name: str) -> bool:
    return any(layout.is_field_table(path.name) for path in field_files(root, round_name))
