"""Wording shared by the errors and warnings about input.

Messages name Python arguments, and may add the flag in brackets. The command line passes every
message through `with_flags`, which leaves only flags.
"""

import ast
import platform
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress

import pandas as pd
import psutil

COLUMNS = "read_table(columns=...) (--columns)"
EXCLUDE = "read_table(exclude=...) (--exclude)"
TRANSPOSE = "read_table(transpose=True) (--transpose)"
SHEET = "read_table(sheet=...) (--sheet)"
DECIMAL = "read_table(decimal='.') or decimal=',' (--decimal)"
ENCODING = "read_table(encoding=...) (--encoding)"
HEADER_LINE = "read_table(header_line=...) (--header-line)"
MISSING = "read_table(missing=...) (--missing)"
LEVELS = "read_table(levels=...) (--levels)"
COMPLETE = "read_table(complete=...) (--complete)"
DISTINCT = "read_table(distinct=...) (--distinct)"
WIDE = "read_table(wide=...) (--wide)"
COPULA = "copula=True (--copula)"
COUNTS = "counts=True (--counts)"
DEPTH = "depth= (--depth)"
LAYER = "read_table(layer=...) (--layer)"
COVARIANCE = "covariance= and n= (--covariance with --n)"
GROUPS = "groups= (--groups)"
COVARIATES = "covariates= (--covariates)"
CATEGORICAL = "categorical= (--categorical)"
SUBJECT = "subject= (--subject)"
TIME = "time= (--time)"
TREND = "trend= (--trend)"
CYCLE = "cycle= (--cycle)"
TRANSFORM = "transform=True (--transform)"
FACTORS = "factors='auto' (--factors auto)"
CENTRED = (
    "sum to zero in every row, as centred log ratios do, which links them all even if one is left "
    f"out. To fit them like log shares, keep them all and use {FACTORS}. That needs complete rows, "
    f"and no copula, subject or time; people can go in {CATEGORICAL}."
)

_WINDOWS_SHELLS = {"cmd": "cmd", "powershell": "powershell", "pwsh": "powershell", "bash": "posix"}
_FLAGGED = (
    "columns|exclude|transpose|sheet|decimal|encoding|header_line|missing|levels|complete|distinct|wide"
    "|layer|counts|depth|random_effects"
    "|copula|covariance|n|groups|covariates|categorical|subject|time|factors|tails|link|structure"
    "|components|max_clusters|seed|chains|warmup|draws|fdr|time_budget|min_size|sampler|model"
    "|trend|cycle|transform|method|device"
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LIST = rf"""\[(?:{_QUOTED}|[^][\'"]|\[(?:{_QUOTED}|[^][\'"])*\])*\]"""
_ARGUMENT = re.compile(
    rf"(?<!\w)(?:{_QUOTED})"  # the user's own text, which stays as it is
    rf"|(?<![\w/\\=-])(?P<call>(?:read_table|Prior)\()?(?P<name>{_FLAGGED})="
    rf"(?P<value>{_QUOTED}|{_LIST}|\.\.\.|True|-?\d+(?:\.\d+)?)?(?![\w/\\])(?(call)\))"
    rf"""(?: \(--(?:{_QUOTED}|[^()'"])*\))?"""
)
# Where the command line puts what messages call by the name of a result's member.
_MEMBERS = {
    "extend() or ": "",
    "extend() runs exact chains from here": "--method mcmc runs exact chains",
    "`converged` says": "The report says",
    "`diagnostics`": "the report",
    "`settled`": "marked as settled",
    "`assumptions`": "assumptions.csv",
    "`between`": "in between_edges.csv",
    "`people`": "personal_edges.csv",
    "`modes`": "modes.csv",
    "`mode_labels`": "clusters.csv",
}


def with_flags(message: str) -> str:
    """Reword a message for the command line: `factors='auto'` becomes `--factors auto`."""

    def reword(match: re.Match[str]) -> str:
        if not match["name"]:
            return match[0]
        try:
            value = ast.literal_eval(match["value"] or "...")
        except (SyntaxError, ValueError):
            value = ...
        return flag(match["name"], value)

    for member, words in _MEMBERS.items():
        message = message.replace(member, words)
    return _ARGUMENT.sub(reword, message)


def flag(name: str, value: object) -> str:
    """An argument as it is typed in a shell. A list of lists repeats the flag."""
    values = [] if value is True or value is ... else value if isinstance(value, list) else [value]
    if name == "subject" and values:  # this flag takes one word
        values = [",".join(map(str, values))]
    if values and isinstance(values[0], list):
        return " ".join(flag(name, inner) for inner in values)
    option, texts = f"--{name.replace('_', '-')}", list(map(str, values))
    if any(re.match(r"-[^\d.]", text) for text in texts):  # it would pass for another flag
        return shell_join(f"{option}={text}" for text in texts)
    return shell_join([option, *texts])


def shell_join(words: Iterable[str]) -> str:
    """A command line, quoted for the shell from which this program was started."""
    shell = _shell()
    if shell == "posix":
        return shlex.join(words)
    mark = "'" if shell == "powershell" else '"'  # both shells double a mark to escape it
    return " ".join(
        word if re.fullmatch(r"[\w./\\:+-]+", word) else mark + word.replace(mark, 2 * mark) + mark
        for word in words
    )


def _shell() -> str:
    """On Windows, the kind of the nearest shell among the processes that led to this one."""
    if platform.system() != "Windows":
        return "posix"
    with suppress(psutil.Error):
        for process in psutil.Process().parents():
            if shell := _WINDOWS_SHELLS.get(process.name().lower().removesuffix(".exe")):
                return shell
    return "cmd"


def filled_in(name: str, value: object) -> str:
    """An option of `read_table` with its value, ready to copy."""
    return f"read_table({name}={value!r}) ({flag(name, value)})"


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote the first few items and count the rest."""
    quoted = [repr(str(item)[:80]) for item in items]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def name_columns(names: Iterable[object]) -> str:
    """Say "column 'a'" or "columns 'a', 'b'"."""
    items = list(names)
    return f"{'column' if len(items) == 1 else 'columns'} {listing(items)}"


def name_row(index: pd.Index, position: int) -> str:
    """Name a row by its label, or by its place among the data rows if it has none."""
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return f"data row {position + 1}"
    return f"the row labelled {str(index[position])!r}"
