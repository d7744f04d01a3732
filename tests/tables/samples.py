"""Invented tables, and what the checks say about them."""

import warnings

import numpy as np
import pandas as pd

from ggmsel.errors import DataWarning
from ggmsel.tables import as_table
from ggmsel.tables.groups import split_studies
from ggmsel.tables.study import Roles, checked_study

AGREE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]


def chain(rows=200, columns=6, seed=0):
    """Standard normal columns v1, v2, ..., each linked to the one before."""
    values = np.random.default_rng(seed).normal(size=(rows, columns))
    for j in range(1, columns):
        values[:, j] = 0.6 * values[:, j - 1] + 0.8 * values[:, j]
    return pd.DataFrame(values, columns=[f"v{j + 1}" for j in range(columns)])


def likert(*shape, **options):
    return (3 + 1.2 * chain(*shape, **options)).round().clip(1, 5).astype(int)


def counts(*shape, **options):
    means = np.exp(3 + 0.5 * chain(*shape, **options))
    return pd.DataFrame(np.random.default_rng(1).poisson(means), columns=means.columns)


def in_words(frame, words=AGREE):
    return frame.map(lambda answer: words[answer - 1])


def some_cells(frame, share=0.03):
    return np.random.default_rng(2).random(frame.shape) < share


def shares(*shape):
    amounts = np.exp(chain(*shape))
    return amounts.div(amounts.sum(axis=1), axis=0)


def written(frame, folder, **options):
    frame.to_csv(folder / "table.csv", **{"index": False} | options)
    return folder / "table.csv"


def notices(source):
    """The warnings of a fit with the copula, which says nothing about discrete columns."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", DataWarning)
        as_table(source, copula=True)
    return [str(warning.message) for warning in caught]


def split_groups(source, groups):
    return {name: x for name, (x, _) in split_studies(source, groups, Roles(), False).items()}


def censored():
    """Concentrations of which the lowest fifth are written as bounds."""
    amounts = np.exp(chain()).round(3)
    return amounts.astype(object).mask(amounts < 0.43, "<0.43")


def long_table():
    long = chain(60).assign(sample=[f"s{x}" for x in range(60)])
    long = long.melt("sample", var_name="assay", value_name="level")
    return long.assign(limit=long.assay.str[1].astype(int) / -2)


def annotated_genes():
    genes = chain(30).T.add_prefix("lib").reset_index(names="Geneid")
    positions = {"Chr": [*"1122XY"], "Start": 70_001 + 913 * genes.index, "Strand": [*"+-++-+"]}
    about = pd.DataFrame(positions | {"Length": 900 + 17 * genes.index})
    return pd.concat([genes.iloc[:, :1], about, genes.iloc[:, 1:]], axis=1)


def study_of(source, copula=False, **roles):
    """The design that a fit with these arguments would use."""
    roles = Roles.of(**dict.fromkeys(["covariates", "subject", "time"]) | roles)
    return checked_study(source, roles, copula)[1]
