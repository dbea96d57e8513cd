"""`stratawise init`: a new study's folder."""

import shlex
import shutil
from pathlib import Path

from stratawise import SNAKEFILE
from stratawise.config.load import CONFIG_FILE
from stratawise.config.schema import Config
from stratawise.errors import StratawiseError
from stratawise.files.atomic import write_json, write_text

_SCHEMA = "config.schema.json"


def init(root: Path, example: bool) -> int:
    home, config = Path(SNAKEFILE).parent, root / CONFIG_FILE
    for path in (config, root / "data/meuse") if example else (config,):
        if path.exists():
            raise StratawiseError(
                "exists already, and is left as it is. Choose another folder.", path
            )
    (root / "data").mkdir(parents=True, exist_ok=True)
    if example:
        shutil.copytree(home / "data/meuse", root / "data/meuse", copy_function=shutil.copyfile)
    if not (root / "config/slurm").exists():
        shutil.copytree(home / "config/slurm", root / "config/slurm", copy_function=shutil.copyfile)
    source = home / CONFIG_FILE if example else Path(__file__).with_name("template.yaml")
    write_json(config.with_name(_SCHEMA), Config.model_json_schema())
    write_text(
        config, f"# yaml-language-server: $schema={_SCHEMA}\n{source.read_text(encoding='utf-8')}"
    )
    first = "" if example else f"put your files in {root / 'data'}, name them in {config}, then "
    print(f"Started a study in {root}.\nNext: {first}`stratawise run -d {shlex.quote(str(root))}`.")
    return 0
