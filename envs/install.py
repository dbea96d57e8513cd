"""Install stratawise and its pinned packages into .venv, on any system.

uv does that in seconds. Where it cannot, as behind some proxies, pip does it in a minute or two.
Python compiles each module when it is first used, so nothing is compiled here.
"""

from __future__ import annotations

import argparse
import shutil
import subprocess
import sys
import venv
from pathlib import Path

HOME = Path(__file__).resolve().parents[1]
OLDEST_PYTHON = (3, 11)


def program(environment: Path, name: str) -> str:
    """Return the path of a program in a virtual environment."""
    return str(environment / ("Scripts" if sys.platform == "win32" else "bin") / name)


def failure_of(command: list[str]) -> str | None:
    """Run a command quietly. Return what it printed if it fails, and else None."""
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        return str(error)
    return f"{done.stdout}{done.stderr}" if done.returncode else None


def install(environment: Path, arguments: list[str]) -> None:
    """Install with uv or, failing that, with pip. Exit with pip's words if that fails too."""
    python = program(environment, "python")
    pip = [python, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
    uv = shutil.which(program(environment, "uv")) or shutil.which("uv")
    if uv is None:
        # If this fails, so does the next step, which leads to pip.
        failure_of([*pip, "--only-binary", ":all:", "uv"])
        uv = program(environment, "uv")
    # The system's certificates are those that a company's proxy has signed.
    if failure_of([uv, "pip", "install", "--native-tls", "--python", python, *arguments]) is None:
        return
    print("uv could not install the packages. Trying pip, which takes longer.", flush=True)
    pip_failure = failure_of([*pip, *arguments])
    if pip_failure is not None:
        sys.exit(pip_failure)


def main() -> None:
    """Make the environment if it is missing, and install into it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tools", action="store_true", help="add only the tools for testing")
    options = parser.parse_args()
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"stratawise needs Python 3.11 or later, and {sys.executable} is older.")
    environment = HOME / ".venv"
    if options.tools:
        install(environment, ["--requirement", str(HOME / "envs/requirements-test.txt")])
        return
    print("Installing into .venv", flush=True)
    if shutil.which(program(environment, "pip")) is None:
        venv.create(environment, with_pip=True, symlinks=sys.platform != "win32")
    install(environment, ["--requirement", str(HOME / "envs/requirements.txt")])
    install(environment, ["--no-deps", "--no-build-isolation", "--editable", str(HOME)])


if __name__ == "__main__":
    main()
