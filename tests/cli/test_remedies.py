"""Follow the advice of the warnings and refusals about a table, and see that it cures them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from tests.tables.samples import (
    AGREE,
    annotated_genes,
    censored,
    chain,
    in_words,
    likert,
    long_table,
    shares,
    some_cells,
    written,
)

ROW, GAPS = pd.Series(range(200)), some_cells(chain())
V1, AGE = chain().v1, (40 + 9 * chain(seed=1).v1).round(1)
DATES = pd.date_range("2024-01-01", periods=200).strftime("%Y-%m-%d")
SITE = ROW % 3 + 1
LEVELS = shlex.join(["--levels", *AGREE])
PLAIN = chain().to_csv(index=False)


def plus(**columns):
    return chain().assign(**columns)


def gated(code):
    table = likert()
    table.loc[ROW % 3 == 0, ["v2", "v3"]] = code
    return table.assign(v1=(ROW % 3 > 0).astype(int))


# The table, the flags that meet with the message, words in that message, and then each remedy.
# A remedy is the flags to add, or "=" and all the flags, or a changed table and all the flags.
CASES = {
    "text": (
        plus(who=[*"abcd"] * 50),
        "",
        "holds text",
        *("--exclude who", "--columns v1 v2", "--groups who", "--covariates who", "--subject who"),
        "--levels a b c d",
    ),
    "dates": (plus(on=DATES), "", "holds dates", "--exclude on", "--time on"),
    "a word among numbers": (
        plus(v1=V1.astype(object).mask(ROW == 7, "lost")),
        "",
        "which is no number",
        *("--missing lost", "--exclude v1"),
    ),
    "answers": (in_words(likert()), "", "answers in words", LEVELS),
    "two answers": (in_words((chain() > 0) + 1, "ab"), "", "was read as 0", "--levels b a"),
    "stray answer": (
        in_words(likert()).mask(GAPS, "Pass"),
        LEVELS,
        "also has 'Pass'",
        *("--missing Pass", f"= {LEVELS} Pass"),
    ),
    "no answer": (
        in_words(likert(), [1, 2, 3, "4 - Often", "5 - Refused"]),
        "",
        "as an answer",
        "--missing Refused",
    ),
    "limits": (censored(), "", "would weaken the edges", "--copula"),
    "discrete": (likert(), "", "few distinct values", "--copula"),
    "code": (chain().mask(GAPS, -99), "", "looks like a code", "--missing -99"),
    "zeros": ((chain() + 20).mask(GAPS, 0), "", "looks like a code", "--missing 0"),
    "zeros beside a binary covariate": (
        plus(v1=(V1 + 20).mask(ROW % 9 == 0, 0), sex=ROW % 2),
        "--covariates sex",
        "use --missing v1=0",
        "--missing v1=0",
    ),
    "skipped": (gated(-1), "--copula", "-1 looks like a code", "--missing -1"),
    "ordinary code": (
        likert().assign(v1=likert().v1 + 5),
        "--missing 3",
        "among the ordinary values",
        "= --missing v2=3",
    ),
    "gate": (gated(np.nan), "--copula", "'v1' with 'v2'; 'v1' with 'v3'", "--exclude v1"),
    "identifiers": (plus(id=ROW), "", "Identifiers", "--exclude id", "--time id"),
    "people": (
        plus(id=ROW // 10),
        "",
        "Repeating identifiers",
        *("--subject id", "--categorical id", "--exclude id"),
    ),
    "stamps": (plus(s=1_738_574_231 + 3_607 * ROW), "", "time stamps", "--time s", "--exclude s"),
    "score": (
        likert().assign(score=likert().mean(axis=1).round(2)),
        "--copula",
        "is computed from",
        "--exclude score",
    ),
    "empty": (plus(z=np.nan), "", "no values", "--exclude z"),
    "constant": (plus(z=1), "", "only one distinct value", "--exclude z"),
    "copy": (plus(z=2 * V1), "", "copies of each other", "--exclude z"),
    "same ranks": (plus(z=np.exp(V1)), "--copula", "same or the reverse order", "--exclude z"),
    "composition": (shares(), "", "are a composition", (np.log(shares()), "--factors auto")),
    "ranked composition": (
        shares(),
        "--copula",
        "in place of the copula",
        (np.log(shares()), "--factors auto"),
    ),
    "correlations": (chain().corr(), "", "square and symmetric", "--covariance --n 200"),
    "rows as a matrix": (chain(), "--covariance --n 200", "must be square", "="),
    "two rows": (chain(2, 30), "", "at least 3 rows", "--transpose"),
    "genes": (chain(30).T.reset_index(names="gene"), "", "names the variables", "--transpose"),
    "too wide": (chain(4, 5_001), "", "the limit is 5,000", "--transpose", "--columns v1 v2"),
    "annotations": (
        annotated_genes(),
        "--transpose",
        "annotated by 'Chr', 'Start', 'Strand', 'Length'",
        "--exclude Chr Start Strand Length",
    ),
    "numeric annotations": (
        annotated_genes(),
        "--transpose --exclude Chr Strand",
        "annotated by 'Start', 'Length'",
        "--exclude Start Length",
    ),
    "long": (
        long_table().assign(sample=lambda x: x["sample"].str[1:]),
        "",
        "long table.* --wide sample assay level",
        "--wide sample assay level",
    ),
    "long with roles": (
        long_table().drop(columns="limit").assign(sample=lambda x: x["sample"].str[1:]),
        "--subject sample --groups assay",
        "long table",
        "= --wide sample assay level",
    ),
    "no place in the wide table": (
        long_table(),
        "--wide sample assay level --exclude sample",
        "no place for column 'limit'",
        "--exclude limit",
    ),
    "long with a gap": (
        long_table().assign(assay=lambda x: x.assay.mask(x.index == 3)),
        "--wide sample assay level --exclude sample limit",
        "no place",
        "--complete assay",
    ),
    "long with visits": (
        long_table().assign(sample=lambda x: x.index % 60 // 3, visit=lambda x: x.index % 3),
        "--wide sample assay level",
        "a second value",
        "= --wide visit sample assay level",
    ),
    "repeated names": (PLAIN.replace("v2", "v1"), "", "are repeated", "--exclude v1"),
    "two headers": ("a,b,c,d,e,f\n" + PLAIN, "", "could be on", "--header-line 2"),
    "a title": ("Study 4\n" + PLAIN, "", "Skipped a title", "--header-line 2"),
    "numbers as names": (
        chain().set_axis(range(1, 7), axis=1),
        "",
        "it is data",
        "--header-line 0",
    ),
    "no such line": (PLAIN, "--header-line 999", "holds no column names", "= --header-line 1"),
    "no sheets": (PLAIN, "--sheet a", "have sheets", "="),
    "decimal mark": (
        (chain() + 5).to_csv(index=False, sep=";", decimal=",", float_format="%.3f"),
        "",
        "thousands separator",
        "--decimal ,",
    ),
    "encoding": (PLAIN.replace("v1", "да").encode("cp1251"), "", "1252", "--encoding cp1251"),
    "gap in a covariate": (
        plus(age=AGE.mask(ROW < 4)),
        "--covariates age",
        "rows without one: 4",
        "--complete age",
    ),
    "gap in the groups": (
        plus(arm=SITE.mask(ROW < 4)),
        "--groups arm",
        "rows without one: 4",
        "--complete arm",
    ),
    "code in a covariate": (
        plus(age=AGE.mask(ROW < 4, -99)),
        "--covariates age",
        "-99 looks like a code",
        "--missing -99 --complete age",
    ),
    "slip in a covariate": (
        plus(dose=(ROW % 20).astype(object).mask(ROW == 4, "<5")),
        "--covariates dose",
        "'<5' in data row 5",
        "--categorical dose",
    ),
    "coded site": (
        plus(site=SITE, v1=V1 + 2 * (SITE == 2)),
        "--covariates site",
        "fitted as a slope",
        "--categorical site",
    ),
    "NA as a site": (
        plus(site=["EU", "NA", "AS", "SA"] * 50),
        "--covariates site",
        "'NA' was read as a label",
        "--missing NA --complete site",
    ),
    "constant covariate": (plus(z=1), "--covariates z", "does not vary", "= --exclude z"),
    "tied covariates": (
        plus(y=AGE, z=-AGE),
        "--covariates y z",
        "cannot be told apart",
        "= --covariates y --exclude z",
    ),
    "copied covariate": (plus(z=2 * V1), "--covariates z", "or determines", "--exclude v1"),
    "trait": (plus(id=ROW // 9, z=ROW // 9 / 7), "--subject id", "no variation", "--exclude z"),
    "a level for each row": (plus(z=ROW), "--categorical z", "used up", "= --covariates z"),
    "shared times": (
        plus(id=(ROW // 20 + ROW % 20) % 10, day=ROW % 20),
        "--time day",
        "is repeated",
        *("--subject id", "--distinct day", "= --time id day"),
    ),
    "repeats in a group": (
        plus(arm=ROW // 100, day=ROW % 100 // 2),
        "--groups arm --time day",
        "--distinct arm day",
        "--distinct arm day",
    ),
    "clock": (
        plus(on=DATES[ROW // 4], at=[f"{9 + 3 * (x % 4)}:{x // 4:02}" for x in ROW]),
        "--time at --exclude on",
        "but no date",
        "= --time on at",
    ),
    "one group": (plus(arm=1), "--groups arm", "2 groups are needed", "= --exclude arm"),
    "ranks with tails": (chain(), "--copula --tails student", "Choose one", "= --copula"),
    "many factors": (chain(), "--factors 3", "at most 2", "= --factors 2"),
    "link": (plus(arm=SITE), "--link none", "needs --groups", "--groups arm"),
}


def save(table, folder):
    if isinstance(table, pd.DataFrame):
        return written(table, folder)
    (folder / "table.csv").write_bytes(table.encode() if isinstance(table, str) else table)
    return folder / "table.csv"


@pytest.mark.parametrize("case", CASES)
def test_each_remedy_works(tmp_path, before_sampling, case):
    table, flags, words, *remedies = CASES[case]
    path = save(table, tmp_path)
    _, message = before_sampling(["fit", path, *shlex.split(flags)])
    assert re.search(words, message)
    for remedy in remedies:
        if isinstance(remedy, tuple):  # the advice is to change the table too
            path, remedy = save(remedy[0], tmp_path), f"= {remedy[1]}"
        cured = shlex.split(remedy[1:] if remedy.startswith("=") else f"{flags} {remedy}")
        assert all(word in message for word in cured if word[:2] == "--" and word not in flags)
        accepted, said = before_sampling(["fit", path, *cured])
        assert accepted, said
        assert not re.search(words, said)


@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"z": ROW}, "--categorical z"),
        ({"t": ROW, "v2": V1.mask(ROW == 0, 9)}, "--time t"),
        ({"z": SITE, "v2": V1 + SITE**2}, "--categorical z"),
    ],
)
def test_the_subject_is_not_blamed_unless_given(tmp_path, before_sampling, columns, flags):
    accepted, message = before_sampling(["fit", written(plus(**columns), tmp_path), *flags.split()])
    assert not accepted
    assert not re.search("subject|person", message.replace(str(tmp_path), ""))


@pytest.mark.parametrize("flag", ["--subject", "--groups", "--categorical"])
@pytest.mark.parametrize("turned", [[], ["--transpose"]])
def test_labels_keep_their_text_on_the_command_line(tmp_path, before_sampling, flag, turned):
    table = plus(who=["07", "7", "1.10", "1.1"] * 50)
    path = written(table.T.add_prefix("s").reset_index() if turned else table, tmp_path)
    accepted, message = before_sampling(["fit", path, flag, "who", *turned])
    assert accepted
    assert "kept apart: '07' and '7'." in message
