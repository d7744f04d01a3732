"""The ``ggmsel`` command."""

import io
import os
import shlex
import sys
from collections.abc import Sequence

from ggmsel.cli import check
from ggmsel.cli.arguments import build_parser
from ggmsel.cli.cache import keep_compiled_code
from ggmsel.tables.messages import with_flags

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for bad input, 130 after Ctrl-C."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may not be able to show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    keep_compiled_code()
    try:
        if options.command == "check":
            check.run(options)
        else:
            from ggmsel.cli.commands import run  # imports matplotlib: --help need not wait

            words = sys.argv[1:] if arguments is None else arguments
            run(options, shlex.join(["ggmsel", *words]))
        print(end="", flush=True)
    except BrokenPipeError:  # a reader such as `head` has had enough; all files are written by now
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        print("ggmsel: interrupted. Repeat the command to go on from here.", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print("ggmsel: error:", *with_flags(str(error) or "out of memory").split(), file=sys.stderr)
        return 1
    return 0
