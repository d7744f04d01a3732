"""The parts of a panel's row model: people's means, the waves, first rows and random effects."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ggmsel.kernels.moves import choose_moves
from ggmsel.kernels.personal import PersonalModel
from ggmsel.kernels.rows import Latent, RowModel
from ggmsel.kernels.rows.chunks import Chunks
from ggmsel.kernels.rows.first_rows import FirstRows
from ggmsel.kernels.rows.people import BetweenKernel, RandomMeans
from ggmsel.models import Graph, GraphPrior, Statistics
from ggmsel.models.graph import typical_value
from ggmsel.models.people import SPREADS, Personal, between_prior
from ggmsel.rows.data import Data
from ggmsel.rows.layout import Layout, padded
from ggmsel.rows.pilot import lowest_spreads

_COLLINEAR = 4.0  # the variance inflation of the means that repays compiling an extra move
_PERSONAL_REPEATS = 4  # of that move, which is cheap beside an iteration with random effects
_ROWS_PER_TERM = 5  # the fewest people or first rows for each optional regressor


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    return linalg.orth(columns, rcond=1e-8)


def wave_regressors(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The regressors (rows, k) that give each wave its intercept, and their values (waves, k).

    If people have their own graphs, the intercepts average zero, since the people's means
    cannot be centred.
    """
    study = data.study
    by_wave = np.eye(len(study.waves) or 1)
    if study.has_own_graphs:
        by_wave = (by_wave - by_wave[study.wave[study.counted]].mean(axis=0))[:, :-1]
    return by_wave[study.wave] * study.counted[:, None], by_wave


def first_rows(layout: Layout) -> FirstRows:
    """Where they are many, the first rows' means depend on their wave and covariates."""
    data, study = layout.data, layout.data.study
    first = ~study.counted
    covariates = data.regressors(study, data.integrated_terms)[first]
    times = study.times[first] * bool(len(study.waves))
    basis = _orthonormal(np.hstack([times[:, None] == np.unique(times), covariates]))
    if _ROWS_PER_TERM * basis.shape[1] > first.sum():
        basis = _orthonormal(np.ones((first.sum(), 1)))
    whole = np.zeros((data.rows, basis.shape[1]))
    whole[first] = basis
    return FirstRows(layout.carry(first.astype(float)), layout.carry(whole))


def _between_regressors(data: Data) -> np.ndarray:
    """(people, k): a constant, the covariates that belong to people, and averages of the others.

    The averages keep the others' effects those of changes within a person (Mundlak 1978).
    """
    study, people = data.study, len(data.study.people)
    own = study.design[np.unique(study.person, return_index=True)[1]][:, study.between_terms]
    location, scale = (x[study.between_terms] for x in data.covariate_units)
    required = np.hstack([np.ones((people, 1)), (own.toarray() - location) / scale])
    averages = study.pooled_rows.person_means(data.regressors(study, data.integrated_terms))
    basis = _orthonormal(required)
    left, strengths, _ = np.linalg.svd(averages - basis @ (basis.T @ averages), False)
    extra = left[:, strengths > 1e-6]
    affordable = _ROWS_PER_TERM * extra.shape[1] <= people - required.shape[1]
    return np.hstack([required, extra]) if affordable else required


def random_means(layout: Layout) -> RandomMeans:
    data, study = layout.data, layout.data.study
    personal, people = study.has_own_graphs, len(study.people)
    room = people if personal else padded(people, 16, 4)  # so that tables share compiled code

    def with_room(values: np.ndarray) -> np.ndarray:
        return np.pad(values.T, [(0, 0)] * (values.ndim - 1) + [(0, room - people)])

    assert data.values is not None
    basis, triangle = np.linalg.qr(_between_regressors(data))
    prior, one = between_prior(data.size, study.has_between_graph), np.array(1.0)
    graph = np.eye(data.size), np.ones(data.size), typical_value(prior.slab_scale), one / 10, one
    averages = study.pooled_rows.person_means(data.margin.to_model(data.values))
    left = averages - basis @ (basis.T @ averages)
    scatter = left.T @ left + 1e-6 * np.eye(data.size)
    dof = (people - basis.shape[1]) * study.has_between_graph
    collinear = choose_moves(Statistics._make([scatter, dof]), prior, _COLLINEAR)
    series = np.bincount(study.person, ~study.counted)
    return RandomMeans(
        present=with_room(np.ones(people)),
        basis=with_room(basis),
        unmixing=np.linalg.inv(triangle)[: 1 + study.between_terms.sum()],
        shares=with_room(np.bincount(study.person) / data.rows) * (not personal),
        prior=prior,
        initial=with_room(averages),
        initial_graph=Graph._make(map(np.asarray, graph)),
        kernel=BetweenKernel(bool(collinear), _PERSONAL_REPEATS if collinear and personal else 1),
        series=None if np.ptp(series) else np.array(series[0]),
    )


def personal_model(data: Data, rows: RowModel) -> PersonalModel:
    """Without a floor, someone who never varies on an item would get an unbounded precision."""
    study = data.study
    sizes = np.bincount(study.person)
    counts = np.bincount(study.person, study.counted).astype(float)
    rounding = np.zeros((len(sizes), data.size))
    if study.people_model == "personal" and not data.margin.all_latent:
        assert data.values is not None
        variances = study.person_means(study.within(data.margin.to_model(data.values)) ** 2)
        seen = np.maximum(study.person_means(1.0 * ~data.missing) * counts[:, None] - 1, 0)
        rounding = np.maximum(lowest_spreads(data) ** 2 - variances, 0) * seen
    return PersonalModel(rows, Chunks.of(sizes, len(rows.counted)), counts, rounding.T)


def start_personal(
    model: PersonalModel, latent: Latent, graph: Graph, prior: GraphPrior, rng: np.random.Generator
) -> Latent:
    """Everyone starts at the population's values, under spreads that are drawn at random."""
    size, people = len(graph.scales), len(model.counts)

    def copies(values: ArrayLike) -> np.ndarray:
        return np.repeat(np.asarray(values)[..., None], people, axis=-1)

    def spreads(*shape: int) -> np.ndarray:
        return rng.integers(len(SPREADS) // 4, 3 * len(SPREADS) // 4, shape, np.int32)

    lagged = latent.lags is not None
    personal = Personal(
        copies(graph.correlation),
        copies(np.log(graph.scales / np.sqrt(prior.noise_variance))),
        copies(latent.lags) if lagged else None,
        spreads(size, size),
        spreads(size),
        spreads(size, size) if lagged else None,
    )
    return latent._replace(personal=personal, effects=np.zeros((len(model.rows.regressors), size)))
