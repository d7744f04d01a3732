import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, read_table
from ggmsel.tables.checks.summaries import find_scores
from tests.tables.samples import chain, counts, likert, notices, shares, some_cells, written

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = {
    "normal": chain,
    "rounded": lambda *shape: (4 * chain(*shape)).round(1),
    "around 99": lambda *shape: (100 + 15 * chain(*shape)).round(),
    "around -9": lambda *shape: (5 * chain(*shape)).round(),
    "likert": likert,
    "nine points": lambda *shape: (5 + 2 * chain(*shape)).round().clip(1, 9),
    "counts": counts,
    "heavy tails": lambda *shape: np.exp(1.5 * chain(*shape)).round(2),
}


def faults(source):
    """The warnings other than the one that names the model for counts."""
    return [x for x in notices(source) if not x.startswith("The cells look like counts")]


@pytest.mark.parametrize("kind", CLEAN)
@pytest.mark.parametrize("shape", [(20, 4), (60, 12), (40, 80), (2_000, 10)])
def test_a_clean_table_gets_no_warning(kind, shape, tmp_path):
    judge = faults if kind == "counts" else notices
    assert judge(written(CLEAN[kind](*shape), tmp_path, header=False)) == []


@pytest.mark.parametrize("code", [-99, -9, 99, 999, 9999, -999.9])
@pytest.mark.parametrize("make", [chain, likert, counts])
def test_a_code_is_named_with_its_columns(make, code):
    frame = make().astype(float)
    frame.loc[:5, ["v2", "v5"]] = code
    [notice] = (faults if make is counts else notices)(frame)
    assert notice.startswith(f"In columns 'v2', 'v5', {code} looks")
    assert f"missing=[{code}]" in notice


@pytest.mark.parametrize(
    ("frame", "codes"),
    [(likert(), [8, 9]), (likert(), [-1]), (likert(), [97, 98, 99]), (100 + 15 * chain(), [99])],
)
def test_codes_that_are_small_several_or_inside_the_range(frame, codes):
    coded = frame.mask(some_cells(frame, 0.05), np.resize(codes, frame.shape[::-1]).T)
    assert f"missing={codes}" in notices(coded)[0]


def test_a_single_coded_cell():
    frame = chain()
    frame.iloc[7, 2] = -999
    assert "column 'v3', -999" in notices(frame)[0]


@pytest.mark.parametrize("selection", [{"exclude": "name"}, {"columns": ["v1", "v2"]}])
@pytest.mark.parametrize("label", ["Total", "MEAN:", "Grand total"])
def test_a_summary_labelled_in_a_column_that_is_left_out(selection, label):
    frame = chain(20).assign(name=[*"abcdefghijklmnopqrs", label])
    with pytest.warns(DataWarning, match=f"last row is labelled '{label}'"):
        assert len(read_table(frame, **selection)) == 20


def test_an_answer_that_reads_like_a_summary_is_none():
    assert len(read_table(chain(20).assign(grade=["Good", "Average"] * 10), exclude="grade")) == 20


def test_a_row_of_totals_without_a_label():
    frame = counts()
    frame.loc[200] = frame.sum()
    assert "last row is the total" in notices(frame)[0]


@pytest.mark.parametrize(
    ("shape", "digits", "gaps"),
    [((200, 10), 2, 0), ((200, 10), 1, 0), ((300, 40), 2, 0.03), ((50, 80), 2, 0)],
)
def test_a_rounded_score_is_named_with_its_items(shape, digits, gaps):
    frame = likert(*shape)
    frame = frame.mask(some_cells(frame, gaps))
    items = frame.iloc[:, :7].assign(v3=6 - frame.v3)
    [notice] = notices(frame.assign(score=items.mean(axis=1).round(digits)))
    assert "'score' is computed from columns 'v1', 'v2', 'v3', 'v4', 'v5', 'v6', 'v7', up" in notice


@pytest.mark.parametrize("digits", [2, 3, 4])
def test_a_rounded_composition_has_no_score(digits):
    assert notices(shares(300, 10).round(digits)) == []


@pytest.mark.parametrize(
    "frame", [shares(), 100 * shares(20, 50), shares().assign(other=chain(seed=1).v1)]
)
def test_exact_proportions_are_called_a_composition(frame):
    with pytest.raises(DataError, match=r"composition.*take logarithms and use factors='auto'"):
        as_table(frame)
    assert notices(np.log(frame.filter(like="v"))) == []


def test_dummy_columns_are_no_composition():
    with pytest.raises(DataError, match="Leave one of them out"):
        as_table(pd.get_dummies(likert().v1))


def test_pairs_that_no_row_informs():
    frame = chain()
    frame.loc[:99, "v3"] = frame.loc[100:, "v4"] = np.nan
    [notice] = notices(frame)
    assert "together: 'v3' with 'v4'. No row" in notice
    frame.iloc[:100, :3] = frame.iloc[100:, 3:] = np.nan
    assert "'v1' with 'v4'; 'v1' with 'v5'" in notices(frame)[0]
    assert "3 more pairs" in notices(frame)[0]


@pytest.mark.parametrize(
    "column",
    [
        {"subject": np.tile(np.arange(101, 121), 10)},
        {"user_id": np.random.default_rng(0).integers(30, size=200)},
        {"Vp": np.repeat(np.arange(20) ** 2 + 1000, 10)},
    ],
)
def test_a_repeating_identifier_points_to_subject(column):
    [notice] = notices(chain().assign(**column))
    assert f"'{next(iter(column))}'" in notice
    assert "subject=" in notice


def test_a_counter_within_people_points_to_time():
    assert "time=" in notices(chain().assign(wave=[1, 2, 3, 4] * 50))[0]


def test_sorted_answers_and_cases_are_no_subjects():
    assert notices(likert().sort_values("v1").assign(patient=[0, 1] * 100)) == []


@pytest.mark.parametrize(
    ("cells", "offer"),
    [(["x", "y", "z", "w"], "groups=.*covariates=.*subject="), (["2024-01-02"] * 4, "time=")],
)
def test_a_column_of_text_is_offered_its_uses(cells, offer):
    with pytest.raises(DataError, match=offer):
        as_table(chain().assign(e=cells * 50))


@pytest.mark.parametrize("diagonal", [0, 1e-16, np.nan])
@pytest.mark.parametrize("keep", [np.asarray, np.tril])
def test_a_correlation_matrix_without_its_diagonal(diagonal, keep):
    matrix = keep(np.corrcoef(chain().T))
    np.fill_diagonal(matrix, diagonal)
    with pytest.raises(DataError, match="square and symmetric"):
        as_table(matrix)


@pytest.mark.parametrize("seed", range(4))
def test_a_chance_fit_among_many_columns_is_no_score(seed):
    shared = np.random.default_rng(seed + 10).normal(size=(30, 1))
    values = (5 + 2 * shared + chain(30, 500, seed=seed).to_numpy()).round()
    assert find_scores(values) == {}


@pytest.mark.parametrize("end", ["lower", "upper"])
def test_a_floor_or_ceiling_at_any_value_is_named(end):
    frame = chain(200, 4) + 5
    frame["v2"] = frame["v2"].clip(**{end: frame["v2"].median()})
    with pytest.warns(DataWarning, match="floor or ceiling in column 'v2',"):
        as_table(frame)
    assert not notices(frame)
