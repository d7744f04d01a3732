"""Write out a command like the one that was given."""

from argparse import Namespace
from typing import Any

from ggmsel.cli.arguments import build_parser
from ggmsel.report.advice import Changes
from ggmsel.tables.messages import flag, shell_join


def _as_typed(value: Any) -> Any:
    return f"{value[0]}-{value[-1]}" if isinstance(value, range) else value


def command_like(options: Namespace, folder: str, changes: Changes) -> str:
    """The command with some flags changed, which writes to a ``folder`` inside these results."""
    table = [str(options.table)] if "table" in options else []
    usual = vars(build_parser().parse_args([options.command, "--out", "", *["table"] * len(table)]))
    given = vars(options) | changes
    flags = [
        flag(name, _as_typed(given[name]))
        for name, default in usual.items()
        if name not in ("table", "out", "overwrite")
        and given[name] not in (default, None, [])
        and given[name] is not False
    ]
    flags.append(flag("out", options.out / folder))
    if any(name.startswith("-") for name in table):  # it would pass for a flag
        return " ".join(["ggmsel", options.command, *flags, "--", shell_join(table)])
    return " ".join([shell_join(["ggmsel", options.command, *table]), *flags])
