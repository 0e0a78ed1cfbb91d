"""The `causaldsl` command. Each command's module adds its own parser, and imports what it needs only when it runs."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit status: 0 done, 1 a failed analysis or a mismatch, 2 bad input."""
    try:
        return _command(argv)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130


def _command(argv: Sequence[str] | None) -> int:
    """The imports are here so that Ctrl-C during them is handled too."""
    import argparse

    from causaldsl._base.errors import CausalDSLError, within_memory
    from causaldsl._cli import (
        catalogue,
        inspection,
        new_plugin,
        registration,
        reproduce,
        run,
        simulate,
        verify,
        writing,
    )
    from causaldsl._version import VERSION

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="causaldsl",
        description="Check, simulate, register and run a statistical analysis plan.",
        epilog="To start: causaldsl example trial && causaldsl run trial.cdsl",
    )
    parser.add_argument("--version", action="version", version=f"causaldsl {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (run, inspection, simulate, registration, verify, reproduce, writing, catalogue, new_plugin):
        module.add_commands(commands)
    try:
        arguments = parser.parse_args(argv)
        with within_memory():
            status = arguments.handler(arguments)
        sys.stdout.flush()
        return status
    except SystemExit as stop:
        return int(stop.code or 0)
    except CausalDSLError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
