"""Build hook: a wheel carries the workflow and the example inside the package."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

BUNDLED = (
    "Snakefile",
    "rules",
    "scripts/*.py",
    "config/config.yaml",
    "config/slurm",
    "envs/stratawise.yaml",
    "data/meuse",
)


class Bundle(BuildHookInterface):  # type: ignore[type-arg]  # Its arity varies by version.
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        finder = Path(self.root, "envs/find_library.py")
        build_data["force_include"][str(finder)] = "stratawise/bundled/scripts/stratawise.py"
        for pattern in BUNDLED:
            for path in Path(self.root).glob(pattern):
                inside = path.relative_to(self.root).as_posix()
                build_data["force_include"][str(path)] = f"stratawise/bundled/{inside}"
