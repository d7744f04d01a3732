import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, new_rows, read_table
from tests.tables.samples import (
    AGREE,
    chain,
    in_words,
    likert,
    notices,
    some_cells,
    split_groups,
    written,
)

pytestmark = pytest.mark.filterwarnings("error")
OFTEN = ["Never", "Rarely", "Sometimes", "Often", "Always"]


@pytest.mark.parametrize("code", [-99, 999, -99.9, "-99", "Refused"])
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize("transpose", [False, True])
def test_a_code_gives_the_result_for_empty_cells(tmp_path, code, dialect, transpose):
    frame = chain(40).round(3)
    gaps = some_cells(frame)
    coded = frame.mask(gaps, code).map(lambda x: str(x).replace(".", dialect.get("decimal", ".")))
    path = written(coded.T if transpose else coded, tmp_path, index=transpose, **dialect)
    np.testing.assert_array_equal(
        read_table(path, missing=code, transpose=transpose), frame.mask(gaps)
    )


def test_codes_in_memory_leave_the_source_alone():
    frame = chain().astype("float32")
    coded = frame.mask(some_cells(frame), np.float32(-99.9))
    assert_frame_equal(read_table(coded, missing=[-99.9, 7]), frame.mask(some_cells(frame)))
    assert coded.notna().all(axis=None)


def test_a_code_among_ordinary_values_gives_a_notice():
    frame = likert().mask(some_cells(likert()), 99).assign(weight=np.arange(200) % 60 + 50)
    with pytest.warns(DataWarning, match="ordinary values of column 'weight',"):
        read_table(frame, missing=99)


def test_the_refusal_shows_the_levels_filled_in(tmp_path):
    path = written(in_words(likert()), tmp_path)
    with pytest.raises(DataError) as refusal:
        as_table(path)
    assert f"levels={AGREE}" in str(refusal.value)
    assert "exclude" not in str(refusal.value)
    assert_frame_equal(read_table(path, levels=AGREE), likert())


def test_an_unfamiliar_scale_is_listed_without_a_claim_to_its_order():
    frame = in_words(likert(), ["nie", "selten", "manchmal", "oft", "immer"])
    with pytest.raises(DataError, match=r"rearranging.*\['immer', 'manchmal', 'nie', 'oft', 'sel"):
        as_table(frame)


def test_two_scales_whatever_their_case_and_spacing():
    frame = in_words(likert()).assign(v1=in_words(likert(), OFTEN).v1)
    frame.loc[::2, "v2"] = " " + frame.v2.str.upper()
    with pytest.raises(DataError, match=r"levels=\[\['Never'.*'Always'\], \['Strongly dis"):
        as_table(frame.drop(columns="v2"))
    assert_frame_equal(read_table(frame, levels=[AGREE, OFTEN]), likert())


def test_an_answer_outside_the_levels_is_never_dropped():
    gaps = some_cells(likert())
    frame = in_words(likert()).mask(gaps, "Don't know")
    with pytest.raises(DataError, match=r"""'Strongly agree'\].*missing=\["Don't know"\]"""):
        as_table(frame)
    with pytest.raises(DataError, match=r"'v1' also has \"Don't know\".*missing="):
        read_table(frame, levels=AGREE)
    assert_frame_equal(read_table(frame, levels=AGREE, missing="don't know"), likert().mask(gaps))


@pytest.mark.parametrize(
    ("levels", "cause"),
    [(["a", "b"], "No column.*'Agree'"), (["Agree", "agree"], "different"), ("Agree", "two or")],
)
def test_levels_that_cannot_be_used(levels, cause):
    with pytest.raises(DataError, match=cause):
        read_table(in_words(likert()), levels=levels)


@pytest.mark.parametrize("form", ["{} - {}", "{}={}", "{}. {}", "{} ({})", "({}) {}", "{1} ({0})"])
@pytest.mark.parametrize("anchored", [(1, 5), (1, 2, 3, 4, 5)])
def test_numbered_answers_are_read_unaided(tmp_path, form, anchored):
    words = [form.format(n, x) if n in anchored else n for n, x in enumerate(OFTEN, start=1)]
    frame = likert()
    frame.iloc[0] = 5  # a first row without a bare number is no heading
    with pytest.warns(DataWarning, match="read as their numbers"):
        assert_frame_equal(read_table(written(in_words(frame, words), tmp_path)), frame)


@pytest.mark.parametrize("cells", [["1-Jan", "2-Jan"], ["18-24", "25-34"], ["5 mg", "10 mg"]])
def test_other_text_with_a_number_is_no_numbered_answer(cells):
    with pytest.raises(DataError, match="'e' holds"):
        as_table(chain().assign(e=cells * 100))


@pytest.mark.parametrize("words", [("No", "Yes"), ("nein", "ja"), ("Disagree", "Agree"), "AB"])
def test_two_valued_answers_are_read_unaided(tmp_path, words):
    binary = (chain() > 0).astype(int)
    path = written(in_words(binary + 1, words), tmp_path)
    with pytest.warns(DataWarning, match=f"'{words[0]}' was read as 0 and '{words[1]}' was read"):
        np.testing.assert_array_equal(as_table(path, copula=True).values, binary)
    assert_frame_equal(read_table(path, levels=list(words)), binary)


def test_one_new_row_is_numbered_as_the_fit_was():
    with pytest.warns(DataWarning, match="'Yes' was read as 1"):
        assert new_rows({"a": "Yes", "b": 2.0}, ["a", "b"]).iloc[0].tolist() == [1, 2]


@pytest.mark.parametrize("labels", [["Yes", "No"], ["1 - control", "2 - treated"]])
def test_groups_keep_their_labels(labels):
    assert list(split_groups(chain().assign(arm=labels * 100), "arm")) == labels


def test_a_refusal_to_answer_at_the_top_of_an_ordered_scale():
    gaps = some_cells(likert())
    scale = pd.CategoricalDtype([*AGREE, "Refused"], ordered=True)
    frame = in_words(likert()).mask(gaps, "Refused").astype(scale)
    [notice] = notices(frame)
    assert "missing=['Refused']" in notice
    values = as_table(read_table(frame, missing="Refused"), copula=True).values
    np.testing.assert_array_equal(values + 1, likert().mask(gaps))


@pytest.mark.parametrize("keys", [False, True])
def test_questions_under_the_names_are_no_answers(tmp_path, keys):
    frame = in_words(likert())
    top = [[f"How true is statement {j}, for you?" for j in range(6)]]
    top += [[f'{{"ImportId":"QID{j}"}}' for j in range(6)]] * keys
    export = pd.concat([pd.DataFrame(top, columns=frame.columns), frame])
    if keys:
        export["Progress"] = ["Progress", '{"ImportId":"progress"}', *[100] * len(frame)]
    with pytest.warns(DataWarning, match="Skipped.*line 2"):
        read = read_table(written(export, tmp_path), levels=AGREE, columns=frame.columns)
    assert_frame_equal(read, likert())


def test_a_first_row_of_answers_without_a_number_is_no_heading(tmp_path):
    frame = in_words(likert()).assign(age=["Refused", *range(199)])
    read = read_table(written(frame, tmp_path), levels=AGREE, missing="Refused")
    assert_frame_equal(read.drop(columns="age"), likert())


def test_accents_match_in_either_unicode_form():
    frame = pd.DataFrame({"a": ["tre\N{COMBINING GRAVE ACCENT}s", "peu", "très"]})
    assert list(read_table(frame, levels=["peu", "très"])["a"]) == [1, 0, 1]
