"""Design, draw and estimate spatial surveys. The public names are those in `__all__`."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stratawise.api import Map, allocate, estimate, krige, select, stratify
    from stratawise.errors import StratawiseError

__version__ = "0.1.0"
# Of sealed plans and ledger entries.
FORMAT_VERSION = 3
__all__ = [
    "SNAKEFILE",
    "Map",
    "StratawiseError",
    "allocate",
    "estimate",
    "krige",
    "select",
    "stratify",
]

# A wheel carries the workflow inside the package; in a checkout the package lies inside it.
_PACKAGE = Path(__file__).resolve().parent
_HOME = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = str(_HOME / "Snakefile")


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that each script pays only for what it imports.
    if name not in __all__:
        raise AttributeError(f"module 'stratawise' has no attribute {name!r}")
    return getattr(import_module("stratawise.api"), name)
