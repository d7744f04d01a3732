import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, limits, read_table

pytestmark = pytest.mark.filterwarnings("error::ggmsel.errors.DataWarning")

HEADER = "a,b,größe\n"
BODY = "1.5,2.25,1200.5\n-0.5,3.1,4\n2.2,0.7,5.5\n0.1,,7.25\n4.4,1.9,1.125\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NAMES = ["a", "b", "größe"]
VALUES = [
    [1.5, 2.25, 1200.5],
    [-0.5, 3.1, 4],
    [2.2, 0.7, 5.5],
    [0.1, None, 7.25],
    [4.4, 1.9, 1.125],
]
EXPECTED = pd.DataFrame(VALUES, columns=NAMES)


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "table.CSV"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def save_workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("4\n", "4\n\n  \n,,\n") + ",,\n\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "semicolons": CLEAN.replace(",", ";"),
    "declared separator": "sep=:\n" + CLEAN.replace(",", ":"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the body": HEADER + BODY.replace("\n", ",\n"),
    "numpy header": "# " + CLEAN,
    "decimal commas": EUROPEAN,
    "decimal commas between spaces": EUROPEAN.replace(";;", ";NA;").replace(";", " "),
    "thousands points": EUROPEAN.replace("1200", "1.200"),
    "thousands spaces": EUROPEAN.replace("1200", "1\N{NO-BREAK SPACE}200"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"'),
    "currency": CLEAN.replace("1200.5", '"$1,200.50"'),
    "percent": CLEAN.replace("-0.5", "-50%"),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "accounting": CLEAN.replace("-0.5", "(0.5)"),
    "trailing minus": CLEAN.replace("-0.5", "0.5-"),
    **{f"missing {na}": CLEAN.replace(",,", f",{na},") for na in ("NA", "n/a", "#N/A", ".", "NaN")},
}


@pytest.mark.parametrize("kind", SAME)
def test_same_result_as_the_clean_file(save, kind):
    pd.testing.assert_frame_equal(read_table(save(SAME[kind])), EXPECTED)


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252"),
        ("Results of the study\n\n" + CLEAN, "line 1: 'Results"),
        ("Exported,2024-01-02,\nRows,5,\n" + CLEAN, "line 1, 2"),
        ("Blood,,Body\n" + CLEAN, "line 1"),
        (HEADER + "(mg),(kg),(cm)\n" + BODY, "line 2"),
        (HEADER + "-,-,-\n" + BODY, "line 2"),
        (CLEAN + "Source: our lab\n", "line 7"),
    ],
)
def test_same_result_with_a_notice(save, content, notice):
    with pytest.warns(DataWarning, match=notice):
        pd.testing.assert_frame_equal(read_table(save(content)), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (b"\x89PNG\0\0\x01", "not a text table"),
        (CLEAN + BODY * 30 + "\0\n" + BODY, "Line 157 holds a NUL"),
        (b"PK\x03\x04broken", "not a readable xlsx"),
        (b"PAR1\0broken", "Parquet file is damaged"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        (gzip.compress(CLEAN.encode())[:30], "damaged"),
        (CLEAN + "1,2,3,4\n", "Line 7 has 4 cells"),
        (CLEAN.replace("2.2,", '"2.2,'), "Line 4.*quotation"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", "Line 3 has 2 cells"),
        ("a;b\n1.200;3\n2.500;4\n7.100;9\n", "'1.200' in column 'a'.*--decimal"),
        ("a\tb\n1,200\t3\n2,500\t4\n", "'1,200' in column 'a'.*--decimal"),
        ("a;b\n1,5;3.5\n2,5;4.5\n", "mixes"),
        (HEADER + "mg,kg,cm\n" + BODY, "line 1.*line 2.*--header-line"),
        (CLEAN.replace("1.5", "about 1.5"), "'a' has 'about 1.5' in data row 1"),
        (BODY.replace("3.1", "#DIV/0!"), "'x1' has '#DIV/0!' in data row 2"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "Line 2 has 4 cells where 2"),
        (HEADER + "<5,<5,<LOD\n" + BODY, "'a' has '<5' in data row 1"),
        (CLEAN.replace("2.2,", "2_2,"), "'2_2'"),
        (CLEAN.replace("a,b", "a,a"), "repeated: 'a'"),
    ],
)
def test_refusal_names_the_cause(save, content, cause):
    with pytest.raises(DataError, match=cause):
        as_table(save(content))


def test_options_settle_ambiguous_files(save):
    path = save("a;b\n1.200;3\n2.500;4\n")
    assert list(read_table(path, decimal=",")["a"]) == [1200, 2500]
    assert list(read_table(path, decimal=".")["a"]) == [1.2, 2.5]
    assert list(read_table(save("да,нет\n1,2\n".encode("cp1251")), encoding="cp1251")) == [
        "да",
        "нет",
    ]
    with pytest.warns(DataWarning, match="line 2"):
        frame = read_table(save(HEADER + "mg,kg,cm\n" + BODY), header_line=1)
    pd.testing.assert_frame_equal(frame, EXPECTED)


@pytest.mark.parametrize("body", [BODY, "1,2,3\n2,2,1\n3,1,5\n", ",2,3\n2,2,1\n3,1,5\n4,4,4\n"])
def test_headerless_file_keeps_its_first_row(save, body):
    frame = read_table(save(body))
    assert list(frame) == ["x0", "x1", "x2"]
    assert len(frame) == body.count("\n")


def test_numbers_as_names(save):
    path = save("2001,2002,2003\n" + BODY)
    with pytest.warns(DataWarning, match="read as the column names"):
        assert list(read_table(path)) == ["2001", "2002", "2003"]
    assert len(read_table(path, header_line=0)) == 6
    frame = read_table(save(pd.DataFrame(VALUES).to_csv()))
    np.testing.assert_array_equal(frame, EXPECTED)


def test_short_line_gives_a_notice(save):
    with pytest.warns(DataWarning, match="Line 7 has only 2 of 3"):
        assert np.isnan(read_table(save(CLEAN + "1,2")).iloc[-1, -1])


@pytest.mark.parametrize("labels", [list("vwxyz"), [1, 2, 3, 4, 5]])
@pytest.mark.parametrize("options", [{}, {"index_label": False, "sep": " ", "na_rep": "NA"}])
def test_unnamed_index_gives_row_labels(save, labels, options):
    frame = EXPECTED.set_axis(labels)
    pd.testing.assert_frame_equal(read_table(save(frame.to_csv(**options))), frame)


def test_labelled_empty_last_row_is_no_footnote(save):
    assert len(read_table(save(",a,b\nAl B,1,2\nCy D,3,4\nEd F,,\n"))) == 3


def test_text_stays_text(save):
    frame = read_table(save("dose,p44/42,=A1,$x_1$,<b>,NA\nNone,1,2,3,4,5\nHigh,6,7,8,9,10\n"))
    assert list(frame) == ["dose", "p44/42", "=A1", "$x_1$", "<b>", "NA"]
    assert list(frame["dose"]) == ["None", "High"]


def test_genes_in_rows(save):
    path = save("gene,note,s1,s2,s3\nTP53,up,1.5,2,3\nMYC,down,4,5.5,7\n")
    frame = read_table(path, transpose=True, exclude="note")
    assert frame.to_dict() == {
        "TP53": {"s1": 1.5, "s2": 2, "s3": 3},
        "MYC": {"s1": 4, "s2": 5.5, "s3": 7},
    }


def test_workbook_with_notes_margins_and_numbers_as_text(save_workbook):
    rows = [[], [None, *NAMES], *([None, *row] for row in VALUES)]
    rows[2][1] = "1,5"
    path = save_workbook(notes=[["About this file"]], data=rows)
    pd.testing.assert_frame_equal(read_table(path), EXPECTED)


def test_workbook_with_two_tables(save_workbook):
    path = save_workbook(first=[["u", "v"], [1, 2], [3, 4]], second=[NAMES, *VALUES])
    with pytest.raises(DataError, match=r"'first', 'second'.*--sheet"):
        read_table(path)
    pd.testing.assert_frame_equal(read_table(path, sheet="second"), EXPECTED)


def test_formula_without_a_result_is_not_a_gap(save_workbook):
    with pytest.raises(DataError, match="C7 holds a formula"):
        read_table(save_workbook(data=[NAMES, *VALUES, [1, 2, "=A7+B7"]]))


def test_parquet(save):
    pd.testing.assert_frame_equal(read_table(save(EXPECTED.to_parquet())), EXPECTED)


@pytest.mark.parametrize(
    ("module", "content", "extra"),
    [("openpyxl", b"PK\x03\x04", "excel"), ("pyarrow", b"PAR1\0", "parquet")],
)
def test_absent_extra_is_named(save, monkeypatch, module, content, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(DataError, match=rf"ggmsel\[{extra}\]"):
        read_table(save(content))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_file_size_limit(save, monkeypatch, pack):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1_000_000)
    with pytest.raises(DataError, match="2 MB; the limit is 1 MB"):
        read_table(save(pack(b"1,2\n" * 500_000)))


def test_absent_file(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")
