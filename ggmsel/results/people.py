"""What a fit says about people: their means, the graph between them, and their own networks."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtri

from ggmsel.draws.diagnostics import EdgeEstimates, counted_estimates
from ggmsel.draws.graph import GraphDraws, evenly
from ggmsel.draws.lags import LagDraws
from ggmsel.draws.people import PeopleDraws
from ggmsel.results import network, study
from ggmsel.results.convergence import Network
from ggmsel.results.inference import GraphEstimate
from ggmsel.results.posterior import GraphPosterior
from ggmsel.rows.data import Data
from ggmsel.tables.messages import listing
from ggmsel.tables.study import Study
from ggmsel.tables.study.design import FEWEST_PEOPLE
from ggmsel.tables.study.labels import as_text

NEGLIGIBLE = 0.1  # a person's coefficient within this of zero does not count as an edge
_AVERAGED_CELLS, _BLOCK_CELLS = 3 * 10**7, 2**22
_NODES = 400  # of the integral over a person's latent values


def _beyond_negligible(draws: GraphDraws) -> EdgeEstimates:
    large = draws.with_values(draws.partial.data * (np.abs(draws.partial.data) > NEGLIGIBLE)).copy()
    large.eliminate_zeros()
    return counted_estimates(replace(draws, partial=large))


class Person(GraphPosterior):
    """One person's own networks under random effects, shrunk towards the population's.

    A person's coefficient is never exactly zero. An edge's ``probability`` is therefore that its
    coefficient lies further than 0.1 from zero, and selection follows that probability.
    """

    def __init__(
        self, data: Data, people: PeopleDraws, place: int, in_doubt: Collection[Network]
    ) -> None:
        self._own_lags, self._place, draws = people.lags, place, people.of_person(place)
        super().__init__(
            replace(data, described=None),
            GraphEstimate(draws, _beyond_negligible(draws)),
            None,
            in_doubt,
        )

    def _lags_counted(self, min_size: float | None) -> tuple[LagDraws, EdgeEstimates]:
        lags = study.required(self._own_lags, "time=")[:, self._place].astype(float)
        own = replace(self._draws, partial=sparse.csr_array(lags.reshape(len(lags), -1)))
        draws = LagDraws(own.chains, own.partial, own.scales, own.inflation, None)
        return draws, _beyond_negligible(draws) if min_size is None else draws.estimates(min_size)


class People(Mapping[str, Person]):
    """Each `Person` by name. A name may also be given as the number that it spells."""

    def __init__(self, data: Data, draws: PeopleDraws, in_doubt: Collection[Network]) -> None:
        self._data, self._draws, self._in_doubt = data, draws, in_doubt

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self._data.study.people)}

    def __getitem__(self, name: Any) -> Person:
        if (place := self._places.get(as_text(name))) is None:
            raise KeyError(f"{name!r} is not among the people, who are {listing(self._places, 5)}.")
        return Person(self._data, self._draws, place, self._in_doubt)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        return f"<{len(self):,} people: {listing(self._places, 5)}>"


def why_no_graph(design: Study, draws: PeopleDraws | None) -> str | None:
    """Explain why there is no graph between people, or return None if there is one."""
    if design.subject is None:
        return "This needs a fit with subject=."
    if draws is None:
        return "This fit gave people's means flat priors. Fit again with method='mcmc'."
    if not design.has_random_means:
        return (
            "Two waves cannot separate stable differences between people from lags, so this is "
            "the ordinary cross-lagged model, whose lags include those differences."
        )
    if not design.has_between_graph:
        return (
            f"{len(design.people)} people are too few to learn a graph between them, which takes "
            f"{FEWEST_PEOPLE} and one more for each of their covariates' terms."
        )
    return None


def between(data: Data, draws: PeopleDraws | None, in_doubt: bool = False) -> GraphPosterior:
    if reason := why_no_graph(data.study, draws):
        raise ValueError(f"There is no graph between people. {reason}")
    assert draws is not None
    assert draws.between is not None
    estimate = GraphEstimate(draws.between, counted_estimates(draws.between))
    return GraphPosterior(
        replace(data, described=None), estimate, None, ["edges"] if in_doubt else []
    )


def _as_answers(data: Data, latent: np.ndarray) -> np.ndarray:
    """The mean answers that go with people's latent means (draws, people, p) under a copula.

    The latent variables have a variance of 1. What people's means leave of it lies within people,
    and is taken to be the same for all of them.
    """
    if not data.copula:
        raise ValueError("observed=True is for ranks. A mean count would depend on the depth.")
    between = np.average(latent**2, axis=1, weights=np.bincount(data.study.person)).mean(axis=0)
    noise, answers = ndtri((np.arange(_NODES) + 0.5) / _NODES), np.empty(latent.shape)
    for column, spread in enumerate(np.sqrt(np.maximum(1 - between, 0))):
        grid = np.linspace(latent[..., column].min(), latent[..., column].max(), _NODES)
        cells = data.margin.from_model(
            (grid[:, None] + spread * noise)[..., None], np.array([column])
        )
        answers[..., column] = np.interp(latent[..., column], grid, cells.mean(axis=(1, 2)))
    return answers


def means(
    data: Data, draws: PeopleDraws | None, predictor: Any, level: float, observed: bool = False
) -> pd.DataFrame:
    if draws is None or draws.means is None:
        raise ValueError(f"People's means were not drawn. {why_no_graph(data.study, draws)}")
    (location, scale), cells = data.margin.units, data.rows * data.size
    chosen = evenly(len(draws.nearest), max(study.AVERAGED_DRAWS, _AVERAGED_CELLS // cells))
    blocks = np.array_split(chosen, min(len(chosen), 1 + len(chosen) * cells // _BLOCK_CELLS))
    averages = np.concatenate([predictor.person_averages(block) for block in blocks])
    people = pd.DataFrame({"subject": data.study.people})
    table = people.merge(pd.DataFrame({"variable": study.variables(data)}), how="cross")
    values, kind = location + scale * averages, study.scale_of(data)
    if observed and kind == "latent":
        values, kind = _as_answers(data, values), "observed"
    summary = network.summarise("mean", values.reshape(len(values), -1), level)
    return table.assign(**summary, scale=kind)


def variation(data: Data, draws: PeopleDraws, level: float) -> pd.DataFrame:
    names, tables = study.variables(data), []
    kinds: dict[str, tuple[np.ndarray | None, Any]] = {
        "contemporaneous": (draws.partial_variation, np.triu_indices(data.size, 1)),
        "temporal": (draws.lag_variation, np.indices((data.size, data.size)).reshape(2, -1)),
    }
    for kind, (values, (sources, targets)) in kinds.items():
        if values is not None:
            ends = {"network": kind, "source": names[sources], "target": names[targets]}
            spreads = network.summarise("sd", values.reshape(len(values), -1).astype(float), level)
            tables.append(pd.DataFrame(ends | spreads).sort_values("sd", ascending=False))
    return pd.concat(tables, ignore_index=True)


def describe(data: Data, draws: PeopleDraws | None) -> list[str]:
    """The lines of a summary that say how the people were modelled."""
    design = data.study
    if design.subject is None:
        return []
    lines = [f"The graph is that within the {len(design.people):,} people of {design.subject!r}."]
    if draws is None:
        return lines
    if reason := why_no_graph(design, draws):
        lines = [*lines * design.has_random_means, reason]
    else:
        edges = between(data, draws).edges()["selected"].sum()
        lines.append(f"The graph of their means is `between`. Its edges above 0.5: {edges:,}.")
    if len(design.waves) > 1:
        lines.append("Each wave has its own means.")
    if draws.partial is not None:
        lines.append("Each person has their own edges, in `people`. These are the population's.")
        most = variation(data, draws, 0.95).groupby("network", sort=False).head(1)
        lines += [
            f"The {x.network} edge that varies most between people is that of {x.source} "
            f"{'on' if x.network == 'temporal' else 'with'} {x.target}, with a standard deviation "
            f"of {x.sd:.2f}."
            for x in most.itertuples()
        ]
    return lines
