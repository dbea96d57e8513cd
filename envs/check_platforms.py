"""Check that the dependencies can be installed on Windows and macOS without a compiler."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HOME = Path(__file__).resolve().parents[1]
PYTHONS = ("3.11", "3.13")
# By uv's name for a system. numba's newest releases have no wheels for Intel Macs, so the pinned
# versions do not serve there, and older ones must.
REQUIREMENTS = {
    "x86_64-pc-windows-msvc": "envs/requirements.txt",
    "aarch64-apple-darwin": "envs/requirements.txt",
    "x86_64-apple-darwin": "pyproject.toml",
}
# It has no wheel, and is plain Python.
WHEELS_ONLY = ["--only-binary", ":all:", "--no-binary", "connection-pool"]


def check_platforms() -> None:
    """Resolve the dependencies for each system. Exit with uv's explanation if that fails."""
    uv = shutil.which("uv", path=Path(sys.executable).parent) or shutil.which("uv")
    if uv is None:
        sys.exit("This check needs uv: pip install uv")
    for system, requirements in REQUIREMENTS.items():
        for python in PYTHONS:
            target = ["--python-platform", system, "--python-version", python]
            done = subprocess.run(
                [uv, "pip", "compile", "--native-tls", *target, *WHEELS_ONLY, HOME / requirements],
                env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0"},
                capture_output=True,
                text=True,
            )
            if done.returncode:
                sys.exit(f"{system}, Python {python}: {done.stderr}")
            print(f"{system}, Python {python}: {requirements} resolves")


if __name__ == "__main__":
    check_platforms()
