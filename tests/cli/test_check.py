"""Reading on the command line, up to the point where a fit would start."""

import argparse
import re
import shlex
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from ggmsel.cli import check
from ggmsel.cli.reading import read
from ggmsel.errors import DataError
from ggmsel.tables.messages import with_flags
from tests.tables import diaries
from tests.tables.samples import (
    AGREE,
    annotated_genes,
    censored,
    chain,
    counts,
    in_words,
    likert,
    long_table,
    shares,
    some_cells,
    written,
)

GAPS = some_cells(chain())
ROW = pd.Series(range(200))
DAY, BEEP = 1 + ROW % 40 // 4, 1 + ROW % 4
CLOCK = (7 + 3 * BEEP).astype(str) + ":" + (10 + ROW % 47).astype(str)
STAMP = 1_738_574_231 + 86_400 * DAY + 10_000 * BEEP + ROW
DATES = pd.date_range("2024-01-01", periods=59).strftime("%d/%m/%Y")
OFTEN = ["Never", "Rarely", "Sometimes", "Often", "Always"]


def parse(path, *flags):
    parser = argparse.ArgumentParser()
    check.add_check(parser.add_subparsers())
    return parser.parse_args(["check", str(path), *flags])


@pytest.fixture
def account(capsys, before_sampling):
    """What the command prints, and the flags that it proposes, which `fit` must accept."""

    def run(path, *flags):
        check.run(parse(path, *flags))
        text = capsys.readouterr().out
        prose = re.sub(r"(?m)^Model: .*", "", text.replace(str(path), ""))  # that line is Python
        assert not re.search(r"read_table|[a-z]=(?!-)", prose)
        words = shlex.split(text.splitlines()[-1])
        assert words[:3] + words[-2:] == ["ggmsel", "fit", str(path), "--out", "results"]
        assert before_sampling([{"N": "200"}.get(x, x) for x in words[1:-2]])[0]
        return text, shlex.join(words[3:-2])

    return run


@pytest.mark.parametrize(
    "flags", [["-99", "-9"], ["-99,-9"], ["-9.9e1", "--missing", "-9"], ["-99, -9", "Refused"]]
)
def test_negative_codes_parse(tmp_path, flags):
    path = written(chain().mask(GAPS, np.resize([-99, -9, -9, -99, -9], GAPS.shape)), tmp_path)
    pd.testing.assert_frame_equal(read(parse(path, "--missing", *flags)), chain().mask(GAPS))


@pytest.mark.parametrize("agree", [AGREE, [", ".join(AGREE)]])
def test_levels_for_two_scales(tmp_path, agree):
    path = written(in_words(likert()).assign(v1=in_words(likert(), OFTEN).v1), tmp_path)
    frame = read(parse(path, "--levels", *agree, "--levels", *OFTEN))
    pd.testing.assert_frame_equal(frame, likert())


def test_the_account_of_a_clean_file(tmp_path, account):
    path = written(chain().mask(GAPS), tmp_path, sep=";", decimal=",", encoding="utf-16")
    text, flags = account(path)
    facts = dict(re.findall(r"^(\w[\w ]*): +(.*)", text, re.MULTILINE))
    assert facts.pop("Gaps").startswith(f"{GAPS.sum()} of 1,200 cells in columns 'v1'")
    assert facts.pop("Time").startswith("An exact fit may take under a minute on one core")
    assert facts == {
        "Format": "text",
        "Encoding": "utf-16",
        "Separator": "semicolon",
        "Decimal mark": ",",
        "Header": "line 1",
        "Rows": "200",
        "Columns": "6 ('v1', 'v2', 'v3', 'v4', 'v5', 'v6')",
        "Not numbers": "none",
        "Model": "Model(graphs=OneGraph(), cells=Automatic(), terms=(), prior=None)",
    }
    assert flags == ""


def never_together():
    frame = chain()
    frame.loc[:99, "v1"] = frame.loc[100:, "v2"] = np.nan
    return frame


def diary(**columns):
    return chain().assign(**{"id": 1 + ROW // 40} | columns)


CASES = {
    "code": (chain().mask(GAPS, -99), "--missing -99", "-99 looks like a code"),
    "word for a gap": (chain().astype(object).mask(GAPS, "Refused"), "--missing Refused", ""),
    "words": (in_words(likert()), shlex.join(["--levels", *AGREE, "--copula"]), ""),
    "unknown words": (in_words(likert(), "edcba"), "--levels a b c d e --copula", "not known"),
    "anchors": (in_words(likert(), [1, 2, 3, 4, "5 - Always"]), "--copula", "as their numbers"),
    "yes or no": (in_words((chain() > 0) + 1, ["No", "Yes"]), "--copula", "'Yes' was read as 1"),
    "skewed": (np.exp(chain()), "--copula", ""),
    "score": (
        likert().assign(score=likert().mean(axis=1).round(2)),
        "--exclude score --copula",
        "'score' is computed from",
    ),
    "total": (chain().assign(both=chain().v1 + chain().v2), "--exclude both", ""),
    "labels": (
        chain().assign(id=range(200), name=[f"n{j}" for j in range(200)], form=1),
        "--exclude id name form",
        "Identifiers",
    ),
    "groups": (
        chain().assign(arm=["a", "b"] * 100, site=[*"wxyz"] * 50, age=chain(seed=1).v1),
        "--groups arm --covariates site age",
        "",
    ),
    "diary": (
        chain().assign(subject=np.repeat(range(20), 10), day=[*range(10)] * 20),
        "--subject subject --time day",
        "use --subject",
    ),
    "series": (chain().assign(date=pd.date_range("2020", periods=200)), "--time date", ""),
    "genes": (
        chain(30).T.add_prefix("S").set_axis([71, 5, 902, 33, 18, 640]).reset_index(names="Geneid"),
        "--transpose",
        "'902'",
    ),
    "date and clock": (
        diary(date="2025-03-" + (DAY + 10).astype(str), time=CLOCK),
        "--subject id --time date time",
        "'date', 'time': the time",
    ),
    "day and beep": (diary(beep=BEEP, dayno=DAY), "--subject id --time dayno beep", ""),
    "day and beep in German": (diary(Tag=DAY, Nr=BEEP), "--subject id --time Tag Nr", ""),
    "a lettered subject": (diary(id=(ROW // 40).replace(3, "2b")), "--subject id", ""),
    "shuffled diary": (
        diary(beep=BEEP, day=DAY).sample(frac=1, random_state=0),
        "--subject id --time day beep",
        "",
    ),
    "repeated and undated entries": (
        diary(day=DAY.mask(ROW == 50), beep=BEEP.mask(ROW == 1, 1)),
        "--complete day --distinct id day beep --subject id --time day beep",
        "leaves out 2 of the rows",
    ),
    "stamps": (
        diary(sent=STAMP, done=1000 * (STAMP + ROW % 7)),
        "--exclude done --subject id --time sent",
        "Unix time stamps",
    ),
    "named waves": (diary(wave="T" + (ROW % 40).astype(str)), "--subject id --time wave", ""),
    "people by name": (
        diary(Name=(ROW // 40).map("p{}".format)).drop(columns="id"),
        "--subject Name",
        "",
    ),
    "species by name": (chain().assign(Name=(ROW // 70).map("s{}".format)), "--groups Name", ""),
    "people by session": (
        diary(day=ROW % 40).rename(columns={"id": "session"}),
        "--subject session --time day",
        "",
    ),
    "sessions of people": (diary(session=ROW % 40), "--subject id --time session", ""),
    "people by their values": (
        diary(day=ROW % 40, q=(ROW // 40).map("k{}".format)).drop(columns="id"),
        "--subject q --time day",
        "",
    ),
    "long identifiers": (diary(id=202401150000000001 + ROW // 40), "--subject id", ""),
    "padded identifiers": (
        chain().assign(dim=[*(f"0000{x:05}.11{x}" for x in range(199)), "4.D4.11"]),
        "--exclude dim",
        "",
    ),
    "trait": (diary(height=170.5 + ROW // 40), "--exclude height --subject id", "never changes"),
    "coded site": (chain().assign(site=ROW % 3), "--covariates site --categorical site", ""),
    "groups that cannot be": (
        chain().assign(arm=["a", "b"] * 100, v1=chain().v1.mask(ROW % 2 == 0, 0.5)),
        "--covariates arm --categorical arm",
        "--groups is refused",
    ),
    "covariate that cannot be": (
        chain().assign(site=ROW % 4, batch=ROW % 2),
        "--exclude batch --covariates site --categorical site",
        "cannot be told apart",
    ),
    "zeros": ((chain() + 20).mask(GAPS, 0), "--missing 0", "0 looks like a code"),
    "zeros beside a binary": (
        (chain() + 20).assign(v1=(chain().v1 + 20).mask(ROW % 9 == 0, 0), sex=ROW % 2),
        "--missing v1=0 --covariates sex",
        "",
    ),
    "detection limits": (censored(), "--copula", "detection limit"),
    "long": (
        long_table(),
        "--wide sample assay level --exclude limit sample",
        "A long table",
    ),
    "annotated genes": (
        annotated_genes(),
        "--transpose --exclude Chr Start Strand Length",
        "annotations",
    ),
    "taxa": (
        chain(30).T.add_prefix("pond").assign(taxonomy="k__B; p__F").reset_index(names="#OTU ID"),
        "--transpose --exclude taxonomy",
        "drop --transpose",
    ),
    "a name like a flag": (chain().assign(**{"-x": 1}), "--exclude=-x", ""),
    "numeric names": (
        counts().set_axis(range(1, 7), axis=1),
        "--counts",
        "give 0 to --header-line",
    ),
    "never together": (never_together(), "", "'v1' with 'v2'"),
    "correlations": (chain().corr(), "--covariance --n N", "covariance matrix"),
    "control character": (chain().rename(columns={"v1": "a\x01"}), "", "Control characters"),
}


@pytest.mark.parametrize("kind", CASES)
def test_the_proposal_suits_the_columns(tmp_path, account, kind):
    frame, expected, warning = CASES[kind]
    text, flags = account(written(frame, tmp_path))
    assert flags == expected
    assert warning in text


def test_the_proposed_folder_is_a_new_one(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    check.run(parse(written(chain(), tmp_path)))
    assert capsys.readouterr().out.endswith("--out results-2\n")


def test_given_flags_are_kept(tmp_path, account):
    frame = chain().assign(name=[*(f"n{j}" for j in range(199)), "Total"], id=range(200))
    text, flags = account(written(frame, tmp_path), "--exclude", "name", "--header-line", "1")
    assert flags == "--header-line 1 --exclude name id"
    assert "labelled 'Total'" in text


def test_a_labelled_file(tmp_path, account):
    labels = {name: dict(enumerate([*AGREE, "Don't know"], start=1)) for name in likert()}
    pyreadstat.write_sav(likert().mask(GAPS, 6), tmp_path / "t.sav", variable_value_labels=labels)
    text, flags = account(tmp_path / "t.sav")
    assert "SPSS" in text
    assert shlex.split(flags) == ["--missing", "Don't know", "--copula"]


def test_a_zipped_series_matrix(tmp_path, account):
    table = chain(30).T.add_prefix("GSM").to_csv(sep="\t", index_label="ID")
    path = tmp_path / "t.txt"
    path.write_text(
        f"!Series_title\tA\n!series_matrix_table_begin\n{table}!series_matrix_table_end"
    )
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.write(path, "t.txt")
    text, flags = account(tmp_path / "t.zip")
    assert "GEO text in zip (t.txt)" in text
    assert flags == "--transpose"


@pytest.mark.parametrize(
    ("frame", "flags", "cause"),
    [
        (shares(), [], "composition.*take logarithms and use --factors auto"),
        (chain().astype(object).replace({chain().v2[3]: "1..2"}), [], "'1..2' in data row 4"),
        (chain().corr() - np.eye(6), [], "not positive.*Correct the diagonal"),
        (chain(28).assign(date=[f"{1 + x % 7}/{1 + x // 7}/2024" for x in range(28)]), [], "month"),
        (chain(60).assign(date=[*DATES, "Total"]), [], "one format, but has 'Total'"),
        (chain(3, 5_600), [], "5,600 variables.*use --transpose"),
        (chain(5_600, 3), ["--transpose"], "over 5,500 rows.*--columns"),
    ],
)
def test_what_no_flag_cures_is_refused(tmp_path, frame, flags, cause):
    with pytest.raises(DataError) as refusal:
        check.run(parse(written(frame, tmp_path), *flags))
    assert re.search(cause, with_flags(str(refusal.value)))


def test_processed_tables_and_the_structure_of_time_get_their_flags(account, tmp_path):
    def proposed(table):
        table.to_csv(tmp_path / "table.csv", index=False)
        return account(tmp_path / "table.csv")[1]

    beeps = diaries.diary(days=14, beeps=4)
    slept = beeps.groupby(["id", "day"])["a"].transform("first")
    beeps = diaries.shifted(beeps, beeps["day"] / 5 + beeps["beep"] % 2).assign(slept=slept)
    assert proposed(beeps) == "--exclude slept --subject id --time day beep --trend --cycle day"
    visits = diaries.diary(30, 4)
    visits = visits.assign(site=np.where(visits["id"] > 15, "b", "a"), id=visits["id"] % 15)
    assert proposed(visits) == "--subject site,id --time day"
    assert proposed(chain().sub(chain().mean(axis=1), axis=0)) == "--factors auto"
    bands = np.where(chain().sum(axis=1) > 0, "case", "control")
    assert proposed(chain().assign(severity=bands)) == "--exclude severity"
    gappy = chain().assign(v1=chain()["v1"].mask(ROW % 5 == 0))
    mean = round(gappy["v1"].mean(), 4)
    assert proposed(gappy.fillna(mean)) == f"--missing v1={mean}"
    with pytest.raises(DataError, match="stacked imputations"):
        proposed(pd.concat([gappy.fillna(chain(seed=x + 1)) for x in range(5)]))


@pytest.mark.parametrize("subject", ["site,id", "last, first"])
def test_a_comma_joins_a_subjects_columns_unless_it_is_in_a_name(
    subject, before_sampling, tmp_path
):
    people = {"site": ROW // 100, "id": ROW % 10, "last, first": ROW // 10}
    chain().assign(**people).to_csv(path := tmp_path / "table.csv", index=False)
    assert before_sampling(["fit", path, "--columns", "v1", "v2", "--subject", subject])[0]
