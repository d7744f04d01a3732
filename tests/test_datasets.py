import numpy as np

from ggmsel.datasets import boredom, stock_sectors, stocks, wine
from ggmsel.tables import as_table


def test_stocks_pass_the_checks_and_hold_no_splits():
    table = as_table(stocks())
    assert table.values.shape == (1245, 24)
    assert np.abs(table.values).max() < 15


def test_every_stock_has_a_sector():
    sectors = stock_sectors()
    assert list(sectors.index) == list(stocks().columns)
    assert sectors.value_counts().to_dict() == {"Energy": 8, "Financials": 8, "Utilities": 8}


def test_each_stock_moves_most_with_its_own_sector():
    closest = (stocks().corr() - np.eye(24)).idxmax()
    assert list(stock_sectors()[closest]) == list(stock_sectors())


def test_the_labelled_tables_are_whole():
    answers, wines = boredom(), wine()
    assert answers.shape == (986, 9)
    assert set(answers["language"]) == {"en", "fr"}
    assert answers.iloc[:, 1:].isin(range(1, 8)).all(axis=None)
    assert wines.shape == (178, 14)
    assert wines["cultivar"].value_counts().tolist() == [71, 59, 48]
