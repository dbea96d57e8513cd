"""The stratawise command: its arguments, and the messages that end it."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from stratawise import __version__, windows
from stratawise.errors import StratawiseError
from stratawise.files.file_access import explain_os_error
from stratawise.workflow.console import EXIT_BAD_INPUT, EXIT_INTERRUPTED


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or those of the process. Return its exit status."""
    parser = _parser()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A console that lacks a character, such as that of a unit, must not end the command.
        sys.stdout.reconfigure(errors="replace")
    options, snakemake_arguments = parser.parse_known_args(arguments)
    if snakemake_arguments and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(snakemake_arguments)}")
    try:
        if options.command != "init" and not options.directory.is_dir():
            raise StratawiseError(
                "there is no such folder. Start a study with `stratawise init`.", options.directory
            )
        windows.check_path_lengths(options.directory)
        return _dispatch(options, snakemake_arguments)
    except StratawiseError as error:
        print(f"Error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except OSError as error:
        print(f"Error: {explain_os_error(error)}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        return EXIT_INTERRUPTED


def _dispatch(options: argparse.Namespace, snakemake_arguments: list[str]) -> int:
    """Run the chosen subcommand. Only its own module is imported, which keeps the start quick."""
    if options.command == "init":
        from stratawise.cli.init import init

        return init(options.directory, options.example, options.folder)
    if options.command == "run":
        from stratawise.cli.run import run

        return run(options.directory, snakemake_arguments)
    if options.command == "status":
        from stratawise.cli.status import status

        return status(options.directory)
    from stratawise.cli import audit

    audit_commands = {
        "seal": audit.seal,
        "extend": audit.extend,
        "verify": audit.verify,
        "restore": audit.restore,
    }
    return audit_commands[options.command](options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stratawise", description="Design, draw and estimate spatial surveys."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, text: str, usage: str | None = None) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name, help=text, description=text, usage=usage, allow_abbrev=False
        )
        if name != "init":
            command.add_argument(
                "-d",
                "--directory",
                type=Path,
                default=Path(),
                metavar="DIR",
                help="the study's folder",
            )
        return command

    init = add_command("init", "Start a study from a commented config.")
    _add_init_options(init)
    add_command(
        "run",
        "Run the workflow. Targets: map, design, rehearse, compare, estimate.",
        usage="stratawise run [-d DIR] [TARGET or FILE ...] [Snakemake flags]",
    )
    seal = add_command("seal", "Fix the design and its sample for fieldwork.")
    _add_seal_options(seal)
    extend = add_command("extend", "Seal further sites for a round that has missed its limits.")
    _add_extend_options(extend)
    add_command("verify", "Check the audit trail. The exit status is 0 only if all holds.")
    restore = add_command("restore", "Make damaged files of a round's field pack again.")
    restore.add_argument("round", metavar="ROUND", help="the sealed round")
    add_command("status", "Show where the study stands and what to do next.")
    return parser


def _add_init_options(init: argparse.ArgumentParser) -> None:
    init.add_argument("directory", type=Path, metavar="DIR", help="the new study's folder")
    start = init.add_mutually_exclusive_group()
    start.add_argument("--example", action="store_true", help="start from the Meuse example")
    start.add_argument(
        "--from",
        dest="folder",
        type=Path,
        metavar="FOLDER",
        help="start from the files in a folder",
    )


def _add_seal_options(seal: argparse.ArgumentParser) -> None:
    seal.add_argument("round", metavar="ROUND", help="a name, such as 2027")
    seal.add_argument("--config", type=Path, metavar="FILE", help="default: config/config.yaml")
    source = seal.add_mutually_exclusive_group()
    source.add_argument(
        "--seed", type=int, metavar="N", help="draw with this seed, not the config's"
    )
    source.add_argument(
        "--sample", type=Path, metavar="FILE", help="adopt a sample drawn elsewhere"
    )
    source.add_argument("--revisit", metavar="ROUND", help="return to the sites of this round")


def _add_extend_options(extend: argparse.ArgumentParser) -> None:
    extend.add_argument("round", metavar="ROUND", help="the estimated round")
    extend.add_argument("--sites", type=int, metavar="N", help="so many, whatever the limits need")
    extend.add_argument(
        "--seed", type=int, metavar="N", help="draw with this seed, not the round's"
    )
