"""`stratawise init`: a new study's folder."""

import glob
import shutil
from pathlib import Path

from stratawise import SNAKEFILE, windows
from stratawise.config.load import CONFIG_FILE
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError
from stratawise.files.atomic import write_json, write_text

_SCHEMA = "config.schema.json"
_EXAMPLE_DATA = "data/meuse"
_SLURM_PROFILE = "config/slurm"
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
        preparation = f"choose the targets and their limits in {config_file}, then "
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
    from stratawise.cli.proposal import Proposal

    proposal = Proposal.of(folder, root)
    destinations = {}
    for source, config_path in proposal.paths.items():
        # Files of the same stem belong together, like the parts of a shapefile.
        for file in source.parent.glob(f"{glob.escape(source.stem)}.*"):
            if not file.resolve().is_relative_to(root.resolve()):
                destinations[file] = root / config_path.with_name(file.name)

    for destination in destinations.values():
        _refuse_to_overwrite(destination)
    for file, destination in destinations.items():
        _copy(file, destination)
    for path, role in proposal.roles.items():
        print(f"{path.relative_to(folder)}: {role}")
    return "\n".join(proposal.lines) + "\n"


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
