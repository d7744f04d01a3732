import shlex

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
