"""Write the pinned requirements from the versions installed beside this Python."""

import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent
# What building and installing the project itself needs.
BUILD_REQUIREMENTS = ["hatchling", "editables"]


def pins_of(requirements: Iterable[str]) -> set[str]:
    """Return these packages and all that they need, as name==version."""
    pins = set()
    seen = set()
    # Each requirement comes with the extra, or "", that was asked of the package which needs it.
    waiting = [(text, "") for text in requirements]
    while waiting:
        text, extra = waiting.pop()
        if (text, extra) in seen:
            continue
        seen.add((text, extra))
        requirement = Requirement(text)
        if requirement.marker and not requirement.marker.evaluate({"extra": extra}):
            continue
        pins.add(f"{canonicalize_name(requirement.name)}=={metadata.version(requirement.name)}")
        for dependency in metadata.requires(requirement.name) or []:
            waiting += [(dependency, wanted) for wanted in ("", *requirement.extras)]
    return pins


def write_lock_files() -> None:
    """Write requirements.txt, and for each extra a file of what it needs beyond that."""
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
    runtime_pins = pins_of([*project["dependencies"], *BUILD_REQUIREMENTS])
    pins_by_file = {"requirements.txt": runtime_pins}
    for extra, requirements in project["optional-dependencies"].items():
        pins_by_file[f"requirements-{extra}.txt"] = pins_of(requirements) - runtime_pins
    for name, pins in pins_by_file.items():
        (HERE / name).write_text("".join(f"{pin}\n" for pin in sorted(pins)))


if __name__ == "__main__":
    write_lock_files()
