"""Build hook: a wheel carries the workflow and the example inside the package."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# Patterns of the files that go into the wheel, from the top of the repository.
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
    """Copies the `BUNDLED` files into the wheel's folder `stratawise/bundled`."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add the files to the build, unless it is editable and so uses them where they are."""
        if version == "editable":
            return
        destinations = build_data["force_include"]
        library_finder = Path(self.root, "envs/find_library.py")
        destinations[str(library_finder)] = "stratawise/bundled/scripts/stratawise.py"
        for pattern in BUNDLED:
            for path in Path(self.root).glob(pattern):
                relative_path = path.relative_to(self.root).as_posix()
                destinations[str(path)] = f"stratawise/bundled/{relative_path}"
