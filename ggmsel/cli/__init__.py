"""The ``ggmsel`` command."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

import jax

from ggmsel.cli.arguments import build_parser

__all__ = ["main"]


def _keep_compiled_code() -> None:
    """Cache compiled code for later runs, unless the user has told JAX where to."""
    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ggmsel")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # without a home, each run compiles afresh
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 1 for bad input, 130 after Ctrl-C."""
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console may not be able to show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    _keep_compiled_code()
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
