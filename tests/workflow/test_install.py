"""The package, installed outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata

from helpers import REPOSITORY


def run(*arguments, **options):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    done = subprocess.run(
        arguments, capture_output=True, text=True, env=clean, check=False, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def link_pinned_packages(folder):
    """The pinned runtime packages and no others. Installing them again would take minutes."""
    for pin in (REPOSITORY / "envs/requirements.txt").read_text().split():
        package = metadata.distribution(pin.partition("==")[0])
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(package.locate_file(top))


def test_a_wheel_and_a_git_url_install_the_whole_workflow(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    ignored = shutil.ignore_patterns(".*", "results", "rounds", "tests", "__pycache__")
    shutil.copytree(REPOSITORY, source, ignore=ignored)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        run(*git, *step)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source)
    (wheel,) = tmp_path.glob("*.whl")
    run(
        sys.executable,
        "-m",
        "pip",
        "wheel",
        "--no-deps",
        "--no-build-isolation",
        "-w",
        tmp_path / "git",
        f"git+{source.as_uri()}",
    )
    built = [zipfile.ZipFile(path) for path in (wheel, tmp_path / "git" / wheel.name)]
    # The same files byte for byte, so one clean installation proves both.
    assert (
        len(
            {
                tuple((i.filename, i.CRC) for i in sorted(z.infolist(), key=lambda i: i.filename))
                for z in built
            }
        )
        == 1
    )
    shutil.rmtree(source)
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    link_pinned_packages(next(environment.glob("lib/*/site-packages")))
    run(sys.executable, "-m", "pip", "--python", environment, "install", "--no-index", wheel)
    command = environment / "bin/stratawise"
    run(command, "init", "demo", "--example", cwd=tmp_path)
    assert "demo/results/rehearsal/report.html" in run(command, "run", "-d", "demo", cwd=tmp_path)
    assert "Sealed round r1" in run(command, "seal", "r1", "-d", "demo", cwd=tmp_path)

    # As in a conda environment: a Python with our dependencies, but without us.
    run(sys.executable, "-m", "venv", "--without-pip", bare := tmp_path / "bare")
    link_pinned_packages(next(bare.glob("lib/*/site-packages")))
    (script,) = environment.glob("lib/*/site-packages/stratawise/bundled/scripts/draw_sample.py")
    run(bare / "bin/python", script, "-d", "demo", "--table", "again.csv", cwd=tmp_path)
    assert (tmp_path / "again.csv").read_text() == (
        tmp_path / "demo/results/design/sample.csv"
    ).read_text()
    shutil.rmtree(environment)
