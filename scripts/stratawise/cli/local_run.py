"""A run on this machine: Snakemake's Python interface, with our two plugins."""

from argparse import Namespace
from pathlib import Path

from snakemake.api import SnakemakeApi
from snakemake.exceptions import LockException, MissingRuleException
from snakemake.scheduling.greedy import SchedulerSettings
from snakemake.settings import types as settings
from snakemake.utils import available_cpu_count
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry
from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

from stratawise import SNAKEFILE
from stratawise.cli import executor_plugin, logger_plugin
from stratawise.cli.progress import RunDisplay
from stratawise.errors import StratawiseError, listing
from stratawise.workflow.console import EXIT_FAILURE, EXIT_INTERRUPTED, tell
from stratawise.workflow.worker_pool import WorkerPool

_PLUGIN = "stratawise"
_TARGETS = ("all", "map", "design", "rehearse", "compare", "estimate")


def run_locally(root: Path, options: Namespace, pool: WorkerPool, display: RunDisplay) -> int:
    """Bring the targets in `options` up to date, and return the exit status."""
    ExecutorPluginRegistry().register_plugin(_PLUGIN, executor_plugin)
    LoggerPluginRegistry().register_plugin(_PLUGIN, logger_plugin)
    handlers = {_PLUGIN: logger_plugin.LogHandlerSettings(display)}
    output_settings = settings.OutputSettings(log_handler_settings=handlers)
    with display.ticking(), SnakemakeApi(output_settings) as snakemake:
        try:
            _execute(snakemake, root, options, executor_plugin.ExecutorSettings(pool, display))
        except (StratawiseError, OSError):
            raise
        except (MissingRuleException, LockException) as error:
            tell(f"Error: {_explanation(error, options)}")
            return EXIT_FAILURE
        except Exception as error:
            snakemake.print_exception(error)
        else:
            return 0
    if display.was_interrupted:
        return EXIT_INTERRUPTED
    display.explain_failure()
    return EXIT_FAILURE


def _execute(
    snakemake: SnakemakeApi,
    root: Path,
    options: Namespace,
    executor_settings: executor_plugin.ExecutorSettings,
) -> None:
    """Read the rules, find the jobs that are due, and run them."""
    workflow = snakemake.workflow(
        resource_settings=settings.ResourceSettings(cores=options.cores or available_cpu_count()),
        snakefile=Path(SNAKEFILE),
        workdir=root.resolve(),
    )
    wanted = settings.DAGSettings(
        targets=set(options.targets),
        forcetargets=options.force,
        forceall=options.forceall,
        forcerun=set(options.forcerun),
        force_incomplete=True,
    )
    workflow.dag(wanted).execute_workflow(
        executor=_PLUGIN,
        executor_settings=executor_settings,
        # The Snakefile's hook prints the status, which the command does on its own.
        execution_settings=settings.ExecutionSettings(keep_going=options.keep_going, no_hooks=True),
        # The default starts a solver for every choice of job, which takes longer than small jobs.
        scheduling_settings=settings.SchedulingSettings(scheduler="greedy"),
        scheduler_settings=SchedulerSettings(),
    )


def _explanation(error: Exception, options: Namespace) -> str:
    """Return our own words for a lock or an unknown target."""
    if isinstance(error, LockException):
        return (
            "another run is using this study. If none is running, "
            "use `stratawise run --unlock` once."
        )
    names = [name for name in (*options.targets, *options.forcerun) if name not in _TARGETS]
    unknown = [name for name in names if name in str(error)] or names
    return (
        f'there is no target "{listing(unknown)}". Choose from map, design, rehearse, compare and '
        "estimate, or name a file of the results."
    )


def unlock(root: Path) -> None:
    """Remove Snakemake's lock from a study."""
    with SnakemakeApi(settings.OutputSettings(quiet={settings.Quietness.ALL})) as snakemake:
        workflow = snakemake.workflow(
            resource_settings=settings.ResourceSettings(cores=1),
            snakefile=Path(SNAKEFILE),
            workdir=root.resolve(),
        )
        workflow.dag().unlock()
