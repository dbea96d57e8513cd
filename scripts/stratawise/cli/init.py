"""`stratawise init`: a new study's folder."""

import glob
import shlex
import shutil
from pathlib import Path

from stratawise import SNAKEFILE
from stratawise.config.load import CONFIG_FILE
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError
from stratawise.files.atomic import write_json, write_text

_SCHEMA = "config.schema.json"


def init(root: Path, example: bool, folder: Path | None = None) -> int:
    home, config = Path(SNAKEFILE).parent, root / CONFIG_FILE
    for path in (config, root / "data/meuse") if example else (config,):
        if path.exists():
            raise StratawiseError(
                "exists already, and is left as it is. Choose another folder.", path
            )
    text = (home / CONFIG_FILE if example else Path(__file__).with_name("template.yaml")).read_text(
        "utf-8"
    )
    if folder:
        text = _from_folder(folder, root)
    (root / "data").mkdir(parents=True, exist_ok=True)
    if example:
        shutil.copytree(home / "data/meuse", root / "data/meuse", copy_function=shutil.copyfile)
    if not (root / "config/slurm").exists():
        shutil.copytree(home / "config/slurm", root / "config/slurm", copy_function=shutil.copyfile)
    write_json(config.with_name(_SCHEMA), Config.model_json_schema())
    write_text(config, f"# yaml-language-server: $schema={_SCHEMA}\n{text}")
    first = "" if example else f"put your files in {root / 'data'}, name them in {config}, then "
    first = f"choose the targets and their limits in {config}, then " if folder else first
    print(f"Started a study in {root}.\nNext: {first}`stratawise run -d {shlex.quote(str(root))}`.")
    return 0


def _from_folder(folder: Path, root: Path) -> str:
    """The config's text. Its files are copied into the study, with their companions."""
    from stratawise.cli.proposal import Proposal

    proposal = Proposal.of(folder, root)
    copies = {
        own: root / path.with_name(own.name)
        for source, path in proposal.paths.items()
        for own in source.parent.glob(f"{glob.escape(source.stem)}.*")
        if not own.resolve().is_relative_to(root.resolve())
    }
    for copy in (copy for copy in copies.values() if copy.exists()):
        raise StratawiseError("exists already, and is left as it is. Choose another folder.", copy)
    for source, copy in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            shutil.copytree(source, copy, copy_function=shutil.copyfile)
        else:
            shutil.copyfile(source, copy)
    for path, role in proposal.roles.items():
        print(f"{path.relative_to(folder)}: {role}")
    return "\n".join([*proposal.lines, ""])
