import numpy as np
import pytest

from ggmsel import metrics, simulate


@pytest.mark.parametrize("structure", ["identity", "banded", "block", "sparse", "dense"])
def test_every_structure_is_a_correlation_matrix(structure):
    for seed, size in enumerate([2, 5, 10, 20]):
        matrix = simulate.precision(structure, size, seed=seed)
        assert np.allclose(matrix, matrix.T)
        assert np.allclose(np.diag(matrix), 1)
        assert np.linalg.eigvalsh(matrix)[0] > 0


def test_the_structures_have_their_graphs():
    assert np.count_nonzero(simulate.precision("banded", 6)) == 16
    assert np.count_nonzero(simulate.precision("dense", 6)) == 36
    assert simulate.precision("block", 6)[0, -1] == 0
    sparse = simulate.precision("sparse", 100)
    assert np.linalg.cond(sparse) == pytest.approx(100)
    assert np.count_nonzero(np.triu(sparse, 1)) == pytest.approx(495, abs=4.5 * np.sqrt(495))


def test_rows_have_the_precision():
    precision = simulate.precision("banded", 4)
    assert (
        metrics.kl_loss(np.linalg.inv(np.cov(simulate.rows(precision, 50_000).T)), precision)
        < 0.002
    )


def test_the_metrics_on_a_worked_example():
    truth, estimate = simulate.precision("banded", 4), np.zeros((4, 4), bool)
    estimate[0, 1:] = True  # one hit, two false alarms, two misses, one correct rejection
    assert metrics.sensitivity(estimate, truth) == metrics.specificity(estimate, truth) == 1 / 3
    assert metrics.mcc(estimate, truth) == pytest.approx(-1 / 3)
    assert metrics.mcc(np.eye(4), truth) == 0
    assert metrics.kl_loss(2 * truth, truth) == pytest.approx(4 * (np.log(2) - 0.5))
    assert metrics.kl_loss(-truth, truth) == np.inf


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="structure"):
        simulate.precision("star", 5)
    with pytest.raises(ValueError, match="positive-definite"):
        simulate.rows(-np.eye(3), 5)
    with pytest.raises(ValueError, match="one size"):
        metrics.mcc(np.eye(3), np.eye(4))
