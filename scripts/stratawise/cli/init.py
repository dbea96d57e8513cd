"""`stratawise init`: a new study's folder."""

import glob
import os
import shutil
import sys
from functools import partial
from pathlib import Path

from stratawise import SNAKEFILE, windows
from stratawise.config.load import CONFIG_FILE
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError
from stratawise.files.atomic import write_bytes, write_json, write_text
from stratawise.files.digests import with_companions
from stratawise.files.sidecars import is_sidecar

_SCHEMA = "config.schema.json"
_EXAMPLE_DATA = "data/meuse"
_SLURM_PROFILE = "config/slurm"
_OVERVIEW = "results/overview.png"
# The folder that holds the workflow, the example and the Slurm profile.
_HOME = Path(SNAKEFILE).parent


def init(root: Path, example: bool, folder: Path | None = None) -> int:
    """Start a study in `root`, and return the exit status.

    Its config is that of the example, one proposed for the files in `folder`, or the template.
    """
    config_file = root / CONFIG_FILE
    _refuse_to_overwrite(config_file)
    if example:
        _refuse_to_overwrite(root / _EXAMPLE_DATA)
        config_text = (_HOME / CONFIG_FILE).read_text("utf-8")
        _copy(_HOME / _EXAMPLE_DATA, root / _EXAMPLE_DATA)
        preparation = ""
    elif folder:
        config_text = _import_folder(folder, root)
        preparation = f"check the targets and their limits in {config_file}, then "
    else:
        config_text = Path(__file__).with_name("template.yaml").read_text("utf-8")
        preparation = f"put your files in {root / 'data'}, name them in {config_file}, then "

    (root / "data").mkdir(parents=True, exist_ok=True)
    if not (root / _SLURM_PROFILE).exists():
        _copy(_HOME / _SLURM_PROFILE, root / _SLURM_PROFILE)
    write_json(config_file.with_name(_SCHEMA), Config.model_json_schema())
    write_text(config_file, f"# yaml-language-server: $schema={_SCHEMA}\n{config_text}")
    print(f"Started a study in {root}.")
    print(f"Next: {preparation}`stratawise run -d {windows.quoted(str(root))}`.")
    return 0


def _import_folder(folder: Path, root: Path) -> str:
    """Copy a folder's usable files into the study, and return the text of a config for them."""
    # Imported only here, since the readers of rasters and tables are slow to load.
    from stratawise.intake import overview
    from stratawise.intake.config_text import ConfigWriter
    from stratawise.intake.proposal import Proposal
    from stratawise.intake.questions import Interview

    interview = Interview(is_live=sys.stdin.isatty() and sys.stdout.isatty())
    proposal = Proposal.of(folder, interview)
    path_of = partial(_path_in_study, folder=folder, root=root)
    used_files = [file for data_set in proposal.contents.usable for file in data_set.files]
    parts = dict.fromkeys(part for file in used_files for part in _parts_of(file, folder))
    copies = {part: root / path_of(part) for part in parts if not _lies_in(part, root)}
    for destination in copies.values():
        _refuse_to_overwrite(destination)
    for part, destination in copies.items():
        _copy(part, destination)
    write_bytes(root / _OVERVIEW, overview.picture(proposal))

    print("\n".join(proposal.contents.roles(folder)))
    if interview.doubts:
        print("\nTo check:")
        print("\n".join(f"- {doubt}" for doubt in interview.doubts))
    print(f"\n{overview.sketch(proposal)}\n\nA finer picture is in {root / _OVERVIEW}.")
    return ConfigWriter(proposal, root.resolve().name, path_of).text()


def _lies_in(path: Path, folder: Path) -> bool:
    """Return whether a path leads into a folder, be it only by its name."""
    by_name = Path(os.path.abspath(path)).is_relative_to(os.path.abspath(folder))  # noqa: PTH100
    return by_name or path.resolve().is_relative_to(folder.resolve())


def _path_in_study(file: Path, folder: Path, root: Path) -> Path:
    """Return the path that a file of the folder has in the study, where it may lie already."""
    if file.resolve().is_relative_to(root.resolve()):
        return file.resolve().relative_to(root.resolve())
    if _lies_in(file, root):
        return Path(os.path.relpath(file, root))
    return Path("data", os.path.relpath(file, folder))


def _parts_of(file: Path, folder: Path) -> list[Path]:
    """Return a file with those in the folder that are read along with it, and with its style."""
    if file.is_dir():
        return [file]
    beside = [path for path in file.parent.glob(f"{glob.escape(file.stem)}.*") if is_sidecar(path)]
    parts = [Path(os.path.normpath(part)) for part in (*with_companions(file), *beside)]
    return [part for part in parts if _lies_in(part, folder)]


def _refuse_to_overwrite(path: Path) -> None:
    if path.exists():
        raise StratawiseError("exists already, and is left as it is. Choose another folder.", path)


def _copy(source: Path, destination: Path) -> None:
    """Copy a file or a folder. Files get no permissions from the original, so they are writable."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, destination, copy_function=shutil.copyfile)
    else:
        shutil.copyfile(source, destination)
