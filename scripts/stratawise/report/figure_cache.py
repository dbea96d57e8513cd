"""Figures from the last run. Those of the models stay the same when only the design changes."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import matplotlib as mpl

from stratawise.files.atomic import write_bytes
from stratawise.files.digests import bytes_digest


def cached_png(path: Path, rests_on: object, draw: Callable[[], bytes]) -> bytes:
    """Return a figure from the file if it rests on the same things, or else draw and store it.

    The file holds the digest of those things, and then the PNG. Equal things need not pickle
    alike, which only costs a drawing. Different things never do.
    """
    digest = bytes_digest(pickle.dumps((rests_on, mpl.__version__))).encode()
    with suppress(OSError):
        stored = path.read_bytes()
        if stored.startswith(digest):
            return stored.removeprefix(digest)
    png = draw()
    with suppress(OSError):
        write_bytes(path, digest + png)
    return png
