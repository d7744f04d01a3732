import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from scipy import sparse
from scipy.io import savemat

from ggmsel.errors import DataError, DataWarning
from ggmsel.tables import as_table, limits, read_table
from tests.tables.samples import AGREE, chain, likert, some_cells, split_groups

pytestmark = pytest.mark.filterwarnings("error::ggmsel.errors.DataWarning")
FRAME = (chain(30) * 64).round().mask(some_cells(chain(30), 0.1)).add(0.5).rename(columns=str.upper)
CSV = FRAME.to_csv(index=False).encode()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def captured(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


WRITERS = {
    "feather": FRAME.to_feather,
    "stata 114": lambda path: FRAME.to_stata(path, write_index=False),
    "stata 118": lambda path: FRAME.to_stata(path, write_index=False, version=118),
    "spss": lambda path: pyreadstat.write_sav(FRAME, path),
    "spss compressed": lambda path: pyreadstat.write_sav(FRAME, path, compress=True),
    "spss portable": lambda path: pyreadstat.write_por(FRAME, path),
    "sas transport": lambda path: pyreadstat.write_xport(FRAME, path),
    "bzip2": lambda path: path.write_bytes(bz2.compress(CSV)),
    "xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "zip": lambda path: path.write_bytes(
        zipped({"data/t.csv": CSV, "__MACOSX/data/._t.csv": "x", "data/README.txt": "x"})
    ),
    "xlsx in zip": lambda path: path.write_bytes(
        zipped({"t.xlsx": captured(lambda stream: FRAME.to_excel(stream, index=False))})
    ),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_known_by_its_content(path, kind):
    WRITERS[kind](path)
    assert_frame_equal(read_table(path), FRAME)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_short_is_refused(path, kind):
    WRITERS[kind](path)
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size) | 1])
    with pytest.raises(DataError, match=r"damaged|not a readable"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "module", "extra"),
    [
        (b"$FL2@(#) SPSS", "pyreadstat", "stats"),
        (bytes(12) + b"\xc2\xea\x81\x60", "pyreadstat", "stats"),
        (b"ARROW1\0\0", "pyarrow", "parquet"),
    ],
)
def test_an_absent_extra_names_its_install_command(path, monkeypatch, content, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    path.write_bytes(content)
    with pytest.raises(DataError, match=rf"pip install 'ggmsel\[{extra}\]'"):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (gzip.compress(b"X\n\0\0\0\x03\0\x04"), "R data file"),
        (lzma.compress(b"RDX3\nX\n\0\0\0\x03"), "R data file"),
        (zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}), "ods"),
        (zipped({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), "2 files .'a.csv', 'b.csv'"),
        (captured(lambda stream: np.save(stream, np.eye(3))), "npy"),
        (captured(lambda stream: np.savez(stream, np.eye(3))), "npz"),
        (captured(lambda stream: savemat(stream, {"a": np.eye(3)})), "MATLAB"),
        (pickle.dumps([1]), "pickle"),
        (FRAME.to_json().encode(), "JSON"),
        (FRAME.to_html().encode(), "HTML"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_in_its_refusal(path, content, name):
    path.write_bytes(content)
    with pytest.raises(DataError, match=name):
        read_table(path)


@pytest.mark.parametrize("name", ["PAR1", "BZh1", "RDX2", "CDF", "X", "[a]", "<table_id>", "FEA1"])
def test_a_name_is_not_taken_for_a_signature(path, name):
    path.write_bytes(CSV.replace(b"V1", name.encode()))
    assert read_table(path).columns[0] == name


def test_declared_missing_values_are_gaps(path):
    coded = FRAME.fillna(-77).assign(V1=FRAME.V1.fillna(950))
    ranges = dict.fromkeys(FRAME, [-77]) | {"V1": [{"lo": 900, "hi": 999}]}  # noqa: RUF024
    pyreadstat.write_sav(coded, path, missing_ranges=ranges)
    assert_frame_equal(read_table(path), FRAME)
    lettered = FRAME.astype(object).fillna("a")
    pyreadstat.write_dta(lettered, path, missing_user_values={name: ["a"] for name in FRAME})
    assert_frame_equal(read_table(path), FRAME)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_labelled_codes_are_numbers_and_a_refusal_is_named(path, write):
    gaps = some_cells(likert())
    labels = {name: dict(enumerate([*AGREE, "Refused"], start=1)) for name in likert()}
    write(likert().mask(gaps, 6), path, variable_value_labels=labels)
    with pytest.warns(DataWarning, match=r"'v1'.*missing=\['Refused'\]"):
        np.testing.assert_array_equal(read_table(path), likert().mask(gaps, 6))
    for code in 6, "Refused":
        assert_frame_equal(read_table(path, missing=code), likert().mask(gaps))


def test_labelled_groups_and_a_labelled_measurement(path):
    frame = chain().assign(arm=[1, 2] * 100)
    frame.iloc[0, 0] = 0
    labels = {"arm": {1: "control", 2: "treated"}, "v1": {0: "baseline"}}
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    tables = split_groups(path, "arm")
    assert list(tables) == ["1 = control", "2 = treated"]
    np.testing.assert_array_equal(tables["1 = control"].values, frame.iloc[::2, :-1])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("probes", [[f"{j}_at" for j in range(6)], list(range(700, 760, 10))])
def test_a_series_matrix_needs_only_transpose(path, pack, probes):
    frame = FRAME.set_axis(probes, axis=1).add_prefix("GSM", axis=0)
    top = '!Series_summary\t"An odd " mark"\n' * 150 + "\n!Sample_channel_count" + '\t"1"' * 30
    table = frame.T.to_csv(sep="\t", index_label="ID_REF", na_rep="null")
    text = f"{top}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"
    path.write_bytes(pack(text.encode()))
    assert_frame_equal(read_table(path, transpose=True), frame)


@pytest.mark.parametrize(
    "source",
    [
        xr.DataArray(FRAME.to_numpy(), dims=["row", "item"], coords={"item": list(FRAME)}),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).lazy(),
        FRAME.astype("Sparse[float]"),
    ],
    ids=["xarray", "polars", "lazy polars", "sparse columns"],
)
def test_tables_of_other_libraries_keep_their_names(source):
    table = as_table(source)
    assert table.names == tuple(FRAME)
    np.testing.assert_array_equal(table.values, FRAME)


@pytest.mark.parametrize("convert", [sparse.csr_matrix, sparse.coo_array, xr.DataArray])
def test_matrices_without_names(convert):
    values = chain().to_numpy()
    assert_frame_equal(read_table(convert(values)), pd.DataFrame(values).add_prefix("x"))


def test_too_many_columns_are_refused_from_the_first_lines(path):
    names = ",".join(f"g{j}" for j in range(6_000))
    rows = (",".join(["1"] * 6_000) + "\n") * 3
    path.write_text(f'{names}\n{rows}"a fault that a full reading would meet first')
    with pytest.raises(DataError, match=r"6,000 variables.*transpose"):
        as_table(path)


def test_a_wide_file_can_still_be_read_to_choose_from(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VARIABLES", 10)
    chain(4, 600).to_csv(path, index=False)
    assert read_table(path).shape == (4, 600)
