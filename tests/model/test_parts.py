"""A model as a value, without any sampling."""

import inspect
from itertools import product

import numpy as np
import pandas as pd
import pytest

import ggmsel
from ggmsel import Model, Prior, parts
from ggmsel.prior import describe, resolve, stated
from ggmsel.rows.refusals import REFUSALS
from tests.fits import chain_fit, table
from tests.model.combinations import MODELS

FUNCTIONS = ggmsel.fit, ggmsel.fit_groups, ggmsel.fit_mixture
ASKING = {  # arguments that ask for each feature in the table of refusals
    "depth=": {"depth": "reads"},
    "covariates=": {"covariates": "age"},
    "categorical=": {"categorical": "site"},
    "subject=": {"subject": "id"},
    "time=": {"time": "day"},
    "trend=": {"trend": True},
    "cycle=": {"cycle": 7},
    "factors=": {"factors": 1},
    "checkpoint=": {"checkpoint": "unused.nc"},
    "covariance=": {"covariance": np.eye(3), "n": 10},
    "groups=": {"groups": "arm"},
    "linked groups": {"groups": "arm", "link": "shared"},
    "a mixture": {"components": 2},
    "a choice among components by BIC": {"components": range(1, 3)},
    "a choice of sampler": {"sampler": "griddy"},
    "random_effects=True": {"random_effects": True, "subject": "id"},
    "model='paper'": {"model": "paper", "components": 2},
    "transform=True": {"transform": True, "components": 2},
    "copula=True": {"copula": True},
    "counts=True": {"counts": True},
    "tails='student'": {"tails": "student"},
    "method='ep'": {"method": "ep"},
    "sampler='paper'": {"sampler": "paper"},
}


def test_the_order_of_terms_and_the_spelling_of_names_do_not_matter():
    one = Model(terms=[parts.Lags(["day"]), parts.Covariates(["a", "b"]), parts.People("id")])
    other = Model(terms=(parts.People(["id"]), parts.Covariates(("a", "b")), parts.Lags("day")))
    assert one == other == Model.from_arguments(time="day", subject="id", covariates=["a", "b"])
    assert hash(one) == hash(other)
    assert one != Model(terms=[parts.People("id")])


@pytest.mark.parametrize("name", MODELS)
def test_a_model_survives_its_arguments_and_its_repr(name):
    model = MODELS[name]
    of_rows = {x: y for x, y in model.arguments.items() if x not in model.graphs.arguments}
    assert Model.from_arguments(model.graphs, **of_rows) == model
    assert eval(repr(model), vars(parts) | {"Model": Model}) == model
    assert all(str(term) in str(model) for term in model.terms)


def test_the_tested_models_hold_every_allowed_pair_of_parts():
    def kinds(model):
        own = {"own"} if model.arguments.get("random_effects") else set()
        return {type(x).__name__ for x in (model.graphs, model.cells, *model.terms)} | own

    graphs, cells = ["OneGraph", "Linked", "Clusters"], ["Gaussian", "Student", "Ranks", "Counts"]
    terms = [*({*parts.__all__} - {*graphs, *cells, "Automatic", "Exclude", "Term"}), "own"]
    pairs = [*product(graphs, cells), *product(graphs + cells + terms, terms)]
    missing = [x for x in pairs if not any({*x} <= kinds(model) for model in MODELS.values())]
    assert missing == [("Clusters", "own")]


@pytest.mark.parametrize(
    ("refusal", "other"),
    [(x, y) for x in REFUSALS for y in x.others or [None] if y is None or y in ASKING],
    ids=lambda x: getattr(x, "feature", x),
)
def test_every_refusal_gives_its_reason_before_the_table_is_read(refusal, other):
    arguments = ASKING[refusal.feature] | ASKING.get(other, {})
    if other is None:
        arguments.pop("subject", None)
    if refusal.feature == "covariance=" and "components" not in arguments:
        arguments["data"] = None
    function = FUNCTIONS[1 if "groups" in arguments else 2 if "components" in arguments else 0]
    with pytest.raises(ValueError, match=r"does not go with|needs") as error:
        function(**{"data": "no such file.csv"} | arguments)
    assert any(x.reason in str(error.value) for x in REFUSALS)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_no_option_of_another_function_gives_a_type_error(function):
    own = inspect.signature(function).parameters
    for other in FUNCTIONS:
        for name, parameter in inspect.signature(other).parameters.items():
            if name not in own:
                with pytest.raises((ValueError, OSError)):
                    function("no such file.csv", **{name: parameter.default})
    with pytest.raises(TypeError, match="No fit has an argument 'copla'"):
        function(table(), copla=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cells": "ranks"}, "cells must be a part such as"),
        ({"graphs": parts.Ranks()}, "graphs must be a part such as OneGraph"),
        ({"terms": [parts.Lags]}, "each term must be a part"),
        ({"terms": [parts.Lags("a"), parts.Lags("b")]}, "each kind of term once"),
        ({"terms": parts.Trend()}, "trend= needs time="),
        ({"prior": 0.5}, "must be a ggmsel.Prior"),
    ],
)
def test_wrong_parts_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Model(**arguments)


def test_groups_are_unlinked_under_random_effects_unless_a_link_is_asked_for():
    assert Model(parts.Linked("arm"), terms=parts.People("id", True)).graphs.link == "none"


def test_a_prior_is_stated_again_as_it_was_given():
    import numpyro.distributions as dist

    priors = [
        Prior(structure="communities"),
        Prior(inclusion=np.full((3, 3), 0.2), slab_scale=0.3),
        Prior(inclusion=dist.Beta(2, 3), shared_inclusion=False, noise_variance=2),
        Prior(slab_scale=dist.InverseGamma(3, 1), precision_scale=dist.InverseGamma(2, 2)),
    ]
    for prior in priors:
        resolved = resolve(prior, "abc", "hubs")
        assert describe(resolve(stated(resolved, "abc", "hubs"), "abc")) == describe(resolved)


def test_models_with_equal_priors_are_equal():
    import numpyro.distributions as dist

    def models():
        matrix = np.full((2, 2), 0.2)
        inclusions = [
            0.2,
            matrix,
            matrix / 2,
            pd.DataFrame(matrix),
            dist.Beta(2, 3),
            dist.Beta(3, 2),
        ]
        inclusions.append(pd.DataFrame(matrix, index=[*"ab"], columns=[*"ab"]))
        return [Model(prior=x) for x in (None, *(Prior(inclusion=x) for x in inclusions))]

    assert np.array_equal([[x == y for y in models()] for x in models()], np.eye(8))
    assert len({*models(), *models()}) == 8


def test_a_result_has_its_model_with_the_tails_settled():
    assert chain_fit().model == Model(cells=parts.Gaussian())


def test_the_kernel_asks_for_double_precision():
    with pytest.raises(ValueError, match="double precision"):
        Model().kernel(table())


def test_the_log_density_of_a_plain_model_is_the_public_posterior(float64):
    rows, model = table(), Model(cells=parts.Gaussian(), prior=Prior(structure="uniform"))
    position = model.initial_position(rows, seed=3)
    statistics = ggmsel.models.Statistics(59 * rows.corr().to_numpy(), 59.0)
    expected = ggmsel.models.log_posterior(position.graph, statistics, model.prior.for_kernels(5))
    assert np.isclose(model.log_density(rows)(position), expected)
