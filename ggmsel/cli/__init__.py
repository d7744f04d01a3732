"""The ``ggmsel`` command."""

import errno
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress

from ggmsel.cli import check
from ggmsel.cli.arguments import build_parser
from ggmsel.tables.messages import with_flags

__all__ = ["main"]


def _show(text: str) -> None:
    """Print, unless a reader such as `head` has had enough. Windows reports that as EINVAL."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):
            raise
        with suppress(OSError):  # or Python tries again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for bad input, 130 after Ctrl-C."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may not be able to show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if options.command == "check":
            try:
                with redirect_stdout(printed := io.StringIO()):
                    check.run(options)
            finally:
                _show(printed.getvalue())
        else:
            from ggmsel.cli.commands import run  # imports matplotlib: --help need not wait

            _show(run(options))
    except KeyboardInterrupt as interruption:
        advice = str(interruption) or "Repeat the command to go on from here."
        print(f"ggmsel: interrupted. {advice}", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("ggmsel: error:", *with_flags(str(error) or "out of memory").split(), file=sys.stderr)
        return 1
    return 0
