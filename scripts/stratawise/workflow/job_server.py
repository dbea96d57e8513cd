"""A warm process: it runs the rules' scripts one after another, and loads their libraries once.

Each line of its input is a command in JSON. Its output is that of the script, and then a line with
the exit status.
"""

import json
import os
import runpy
import signal
import sys
import traceback
from importlib import import_module
from pathlib import Path

from stratawise.workflow.console import EXIT_FAILURE, STATUS_MARK
from stratawise.workflow.lifetime import end_with_the_run

# Every script needs these. They load while Snakemake is still finding the jobs.
_COMMON_MODULES = ("pandas", "pyarrow.parquet", "stratawise.workflow.script")


def serve() -> None:
    """Run commands until the input ends."""
    # Ctrl-C reaches the run too, which ends its jobs.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_the_run()
    for module in _COMMON_MODULES:
        import_module(module)
    for line in sys.stdin:
        request = json.loads(line)
        os.chdir(request["folder"])
        status = _run_script(request["arguments"])
        sys.stdout.flush()
        print(f"{STATUS_MARK}{status}", file=sys.stderr, flush=True)


def _run_script(arguments: list[str]) -> int:
    """Run a script as `python SCRIPT ...` would, and return its exit status."""
    sys.argv = arguments
    scripts_folder = str(Path(arguments[0]).parent)
    if scripts_folder not in sys.path:
        sys.path.insert(0, scripts_folder)
    try:
        runpy.run_path(arguments[0], run_name="__main__")
    except SystemExit as ending:
        return EXIT_FAILURE if isinstance(ending.code, str) else ending.code or 0
    except Exception:
        traceback.print_exc()
        return EXIT_FAILURE
    return 0


if __name__ == "__main__":
    serve()
