"""What the commands that act on a lock share."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from typing import Any

Handler = Callable[[argparse.Namespace], int]


def add_command(commands: Any, name: str, handler: Handler, summary: str) -> argparse.ArgumentParser:
    """A command for which a damaged lock, or a departure from it, is status 1 and not bad input."""

    def handle(arguments: argparse.Namespace) -> int:
        from causaldsl._registration.lock import DamagedLock
        from causaldsl._registration.standing import LockMismatch

        try:
            return handler(arguments)
        except (DamagedLock, LockMismatch) as error:
            print(error, file=sys.stderr)
            return 1

    parser = commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    parser.set_defaults(handler=handle)
    return parser
