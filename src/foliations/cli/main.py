"""The entry point: picks the command, and turns its outcome into an exit code."""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from foliations.cli.arguments import parse_command
from foliations.cli.exits import MISTAKE, describe_mistake, exit_on_signals
from foliations.cli.help import USAGE, full_help
from foliations.support.shell import without_quotes

SUBCOMMANDS = {
    "gather": "sweep.gather",
    "predict": "predict",
    "response": "response",
    "example": "write_example",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line. Returns 0, 2 for a mistake of the user's, or 1 if a job crashed."""
    words = without_quotes(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A terminal that cannot show a channel's name must not end a finished run.
            stream.reconfigure(errors="backslashreplace")
    try:
        with exit_on_signals():
            code = _dispatch(words)
            sys.stdout.flush()
            return code
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        message = describe_mistake(error)
        if message is None:
            raise
        print(f"error: {message}", file=sys.stderr)
        return MISTAKE


def _dispatch(words: list[str]) -> int:
    if not words:
        print(USAGE)
        return 0
    if words[0] in SUBCOMMANDS:
        return import_module(f"foliations.cli.{SUBCOMMANDS[words[0]]}").main(words[1:]) or 0
    if "--help" in words or "-h" in words or words == ["help"]:
        print(full_help())
        return 0
    if "--version" in words:
        from importlib.metadata import version

        print("foliations", version("invariant-foliations"))
        return 0
    command = parse_command(words)
    if command.show:
        from foliations.cli.show import show_settings

        return show_settings(command)
    if command.multirun:
        from foliations.cli.sweep.command import run_sweep

        return run_sweep(command)
    from foliations.cli.run import run_once

    return run_once(command)
