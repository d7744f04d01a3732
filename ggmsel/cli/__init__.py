"""The ``ggmsel`` command."""

import io
import sys
from collections.abc import Sequence

from ggmsel.cli.arguments import build_parser
from ggmsel.cli.cache import keep_compiled_code

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for bad input, 130 after Ctrl-C."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may not be able to show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    keep_compiled_code()
    try:
        from ggmsel.cli.commands import run  # imports matplotlib, which --help need not wait for

        run(options)
    except KeyboardInterrupt:
        print("ggmsel: interrupted. Repeat the command to go on from here.", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("ggmsel: error:", *(str(error) or "out of memory").split(), file=sys.stderr)
        return 1
    return 0
