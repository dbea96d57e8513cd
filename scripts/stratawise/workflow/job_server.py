"""A warm process: it runs the rules' scripts one after another, and loads their libraries once.

Each line of its input is a request in JSON: a script to load ahead of time, or one to run. The
output of a run is that of the script, and then a line with the exit status.
"""

import json
import os
import runpy
import signal
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from stratawise.workflow.console import EXIT_FAILURE, STATUS_MARK
from stratawise.workflow.lifetime import end_with_the_run

# Nearly every script needs these. They load while Snakemake is still finding the jobs.
_COMMON_MODULES = ("pandas", "pyarrow.parquet", "scipy.spatial", "stratawise.workflow.script")


def serve() -> None:
    """Run commands until the input ends."""
    # Ctrl-C reaches the run too, which ends its jobs.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_the_run()
    for module in _COMMON_MODULES:
        import_module(module)
    for line in sys.stdin:
        request = json.loads(line)
        if "load" in request:
            # The job that runs the script reports whatever is wrong with it.
            with suppress(Exception):
                _execute(request["load"], run_name="loaded_ahead")
            continue
        os.chdir(request["folder"])
        status = _run_script(request["arguments"])
        sys.stdout.flush()
        print(f"{STATUS_MARK}{status}", file=sys.stderr, flush=True)


def _execute(script: str, run_name: str) -> None:
    """Execute a script's file, which may import the scripts beside it."""
    scripts_folder = str(Path(script).parent)
    if scripts_folder not in sys.path:
        sys.path.insert(0, scripts_folder)
    runpy.run_path(script, run_name=run_name)


def _run_script(arguments: list[str]) -> int:
    """Run a script as `python SCRIPT ...` would, and return its exit status."""
    sys.argv = arguments
    try:
        _execute(arguments[0], run_name="__main__")
    except SystemExit as ending:
        return EXIT_FAILURE if isinstance(ending.code, str) else ending.code or 0
    except Exception:
        traceback.print_exc()
        return EXIT_FAILURE
    return 0


if __name__ == "__main__":
    serve()
