"""The stratawise command: its arguments, and the messages that end it."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from stratawise import __version__
from stratawise.errors import StratawiseError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stratawise", description="Design, draw and estimate spatial surveys."
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, usage: str | None = None) -> argparse.ArgumentParser:
        own = commands.add_parser(
            name, help=text, description=text, usage=usage, allow_abbrev=False
        )
        if name != "init":
            own.add_argument(
                "-d",
                "--directory",
                type=Path,
                default=Path(),
                metavar="DIR",
                help="the study's folder",
            )
        return own

    init = command("init", "Start a study from a commented config.")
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
    command(
        "run",
        "Run the workflow. Targets: map, design, rehearse, compare, estimate.",
        "stratawise run [-d DIR] [TARGET or FILE ...] [Snakemake flags]",
    )
    seal = command("seal", "Fix the design and its sample for fieldwork.")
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
    extend = command("extend", "Seal further sites for a round that has missed its limits.")
    extend.add_argument("round", metavar="ROUND", help="the estimated round")
    extend.add_argument("--sites", type=int, metavar="N", help="so many, whatever the limits need")
    extend.add_argument(
        "--seed", type=int, metavar="N", help="draw with this seed, not the round's"
    )
    command("verify", "Check the audit trail. The exit status is 0 only if all holds.")
    restore = command("restore", "Make damaged files of a round's field pack again.")
    restore.add_argument("round", metavar="ROUND", help="the sealed round")
    command("status", "Show where the study stands and what to do next.")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    try:
        if options.command != "init" and not options.directory.is_dir():
            raise StratawiseError(
                "there is no such folder. Start a study with `stratawise init`.", options.directory
            )
        return _dispatch(options, rest)
    except (StratawiseError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130


def _dispatch(options: argparse.Namespace, rest: list[str]) -> int:
    if options.command == "init":
        from stratawise.cli.init import init

        return init(options.directory, options.example, options.folder)
    if options.command == "run":
        from stratawise.cli.run import run

        return run(options.directory, rest)
    if options.command == "status":
        from stratawise.cli.status import status

        return status(options.directory)
    from stratawise.cli import audit

    commands = audit.seal, audit.extend, audit.verify, audit.restore
    return {one.__name__: one for one in commands}[options.command](options)
