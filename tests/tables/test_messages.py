import shlex
from functools import partial
from types import SimpleNamespace

import pytest

from ggmsel.tables import messages
from ggmsel.tables.messages import filled_in, with_flags


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        (f"Use {messages.EXCLUDE}.", "Use --exclude."),
        (f"Give 0 to {messages.HEADER_LINE}.", "Give 0 to --header-line."),
        (messages.DECIMAL, "--decimal . or --decimal ,"),
        (messages.COVARIANCE, "--covariance and --n"),
        (messages.FACTORS, "--factors auto"),
        ('Try tails="student", time= or copula=True.', "Try --tails student, --time or --copula."),
        ("The fit's draws=2000 (or the file's)", "The fit's --draws 2000 (or the file's)"),
        ("Use Prior(structure='uniform').", "Use --structure uniform."),
    ],
)
def test_arguments_become_flags(python, flags):
    assert with_flags(python) == flags


@pytest.mark.parametrize(
    "message", ["Column 'time=1' is empty.", "data/time=3/a.csv: empty", "n = 5", "runtime=3"]
)
def test_the_users_own_text_stays(message):
    assert with_flags(message) == message


@pytest.mark.parametrize(
    "name", [name for name in vars(messages) if name[0].isupper() and name.isupper()]
)
def test_every_option_loses_its_python_form(name):
    assert not {*"=()"} & {*with_flags(getattr(messages, name))}


def test_filled_in_values_survive_a_shell():
    first, second = ["Don't (ever)", "a [lot]", "time=1"], ["-99", '"b"']
    words = shlex.split(with_flags(filled_in("levels", [first, second])))
    assert words == ["--levels", *first, "--levels", *second]


@pytest.mark.parametrize(
    ("parents", "quoted"),
    [
        (["ggmsel.exe", "cmd.exe", "pwsh.exe"], r"""C:\a\b.csv "my $5" "it's" "a,b" """),
        (["PowerShell.exe"], r"C:\a\b.csv 'my $5' 'it''s' 'a,b'"),
        (["bash.exe"], r"""'C:\a\b.csv' 'my $5' 'it'"'"'s' a,b"""),
        ([], r"""C:\a\b.csv "my $5" "it's" "a,b" """),
    ],
)
def test_a_command_is_quoted_for_each_shell_of_windows(monkeypatch, parents, quoted):
    processes = [SimpleNamespace(name=partial(str, name)) for name in parents]
    monkeypatch.setattr(messages.platform, "system", lambda: "Windows")
    monkeypatch.setattr(messages.psutil.Process, "parents", lambda _: processes)
    assert messages.shell_join([r"C:\a\b.csv", "my $5", "it's", "a,b"]) == quoted.strip()
