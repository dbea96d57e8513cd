"""Snakemake's command, without collecting garbage while it loads or tidying memory at its end."""

import gc
import logging
import os
import sys

if __name__ == "__main__":
    gc.disable()
    from snakemake.cli import main

    # What is loaded by now stays until the end, so the collector need not search it.
    gc.freeze()
    gc.enable()
    try:
        main(sys.argv[1:])
    except SystemExit as ending:
        if ending.code:
            raise
    # The run has succeeded. `os._exit` skips the interpreter's clean-up, so flush first.
    logging.shutdown()
    sys.stdout.flush()
    os._exit(0)
