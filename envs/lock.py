"""Write the pinned requirements from the versions installed beside this Python."""

import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent


def closure(requirements: Iterable[str]) -> set[str]:
    """These packages and all that they need, as name==version."""
    pins, waiting = set(), [(text, "") for text in requirements]
    seen = set()
    while waiting:
        text, extra = item = waiting.pop()
        needed = Requirement(text)
        if item in seen or (needed.marker and not needed.marker.evaluate({"extra": extra})):
            continue
        seen.add(item)
        pins.add(f"{canonicalize_name(needed.name)}=={metadata.version(needed.name)}")
        further = metadata.requires(needed.name) or []
        waiting += [(more, own) for more in further for own in ("", *needed.extras)]
    return pins


if __name__ == "__main__":
    project = tomllib.loads((HERE.parent / "pyproject.toml").read_text())["project"]
    runtime = closure([*project["dependencies"], "hatchling", "editables"])
    extras = project["optional-dependencies"]
    files = {f"requirements-{name}": closure(needs) - runtime for name, needs in extras.items()}
    for name, pins in (files | {"requirements": runtime}).items():
        (HERE / f"{name}.txt").write_text("".join(f"{pin}\n" for pin in sorted(pins)))
