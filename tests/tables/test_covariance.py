import numpy as np
import pandas as pd
import pytest

from ggmsel.errors import DataError
from ggmsel.tables import as_covariance

MATRIX = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
FRAME = pd.DataFrame(MATRIX, index=list("abc"), columns=list("abc"))


@pytest.mark.filterwarnings("error::ggmsel.errors.DataWarning")
@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index=False),
        FRAME.to_csv(index_label="variable"),
        FRAME.iloc[::-1].to_csv(),
        ",a,b,c\na,1,,\nb,.5,1,\nc,.2,.3,1\n",
        ",a,b,c\na,1,.5,.2\nb,,1,.3\nc,,,1\n",
        "a,b,c\n1\n.5,1\n.2,.3,1\n",
        "a b c\na 1\nb .5 1\nc .2 .3 1\n",
        "a 1\nb .5 1\nc .2 .3 1\n",
    ],
)
def test_files(tmp_path, text):
    (tmp_path / "matrix.txt").write_text(text)
    matrix, labels = as_covariance(tmp_path / "matrix.txt", 50)
    np.testing.assert_array_equal(matrix, MATRIX)
    assert labels == ("a", "b", "c")


def test_rounding_is_averaged_out():
    matrix, labels = as_covariance([[1, 0.334], [0.333, 1]], 50)
    assert matrix[0, 1] == matrix[1, 0] == pytest.approx(0.3335)
    assert labels == ("x0", "x1")


def test_singular_only_with_few_observations():
    matrix = np.cov(np.random.default_rng(0).normal(size=(8, 5)))
    np.testing.assert_allclose(as_covariance(matrix, 5)[0], matrix)
    with pytest.raises(DataError, match="singular"):
        as_covariance(matrix, 50)


@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "indefinite"),
        ([[1, 2], [2, 1]], "indefinite.*'x0', 'x1'"),
        ([[1, 0.5], [0.4, 1]], "not symmetric: 'x0', 'x1'"),
        (MATRIX[:2], "square"),
        ([[1, 2], [2, 4]], "'x0', 'x1' are perfectly correlated"),
        ([[1, 0, 1], [0, 1, 1], [1, 1, 2]], "'x0', 'x1', 'x2' are linearly dependent"),
        ([[1, 0], [0, 0]], "not positive for column 'x1'"),
        ([[1, np.nan], [np.nan, 1]], "no entry"),
    ],
)
def test_refusals(matrix, cause):
    with pytest.raises(DataError, match=cause):
        as_covariance(matrix, 50)


@pytest.mark.parametrize("n", [None, 2, 10.5, True, "50", np.inf, np.nan])
def test_bad_sample_size(n):
    with pytest.raises(DataError, match="--n"):
        as_covariance(MATRIX, n)
