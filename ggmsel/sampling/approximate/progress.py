"""Expectation propagation under way: its precision, its devices and its verdict."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ggmsel.approximation import Info, Means, State, init, posterior_means, step
from ggmsel.approximation.hyperparameters import check_prior
from ggmsel.approximation.programs import call
from ggmsel.approximation.propagation import MOST_STEPS, TOLERANCE
from ggmsel.draws.diagnostics import Check
from ggmsel.draws.trace import Record
from ggmsel.errors import DataError
from ggmsel.kernels.moves import choose_moves
from ggmsel.kernels.rows import Latent
from ggmsel.rows.model import start_latent
from ggmsel.rows.pilot import rough_look
from ggmsel.sampling.approximate.rows import first_expectation, refresh, without_weak_factors
from ggmsel.sampling.control.machine import available_memory, device_memory, one_blas_thread
from ggmsel.sampling.control.run import chain_seeds
from ggmsel.sampling.single import SingleJob
from ggmsel.sampling.units import Units

_WIDE = 128  # a narrower table gains nothing from single precision
# A score's rounding error is about the machine's precision times a variable's inflation times the
# root of the degrees of freedom. Single precision is given up before that reaches 0.004.
_ROUNDING_LIMIT = 3e4
# Bytes, set above the peaks that ``benchmarks/wide.py`` measures.
_COMPILING, _PER_ENTRY, _PER_WORKING_ENTRY, _PER_CELL, _PER_LATENT_CELL = 6e8, 160, 180, 48, 160
_PER_STORED_VARIABLE = 180
_EXACT_WARMUP = 200


def default_draws(size: int) -> int:
    """A draw costs as much as a few factorisations, so wide tables get fewer."""
    return int(np.clip(2**25 // size**2, 32, 1000))


def memory_guard(draws: int | None, latent: bool) -> Callable[[int, int], None]:
    """A check that refuses a table of so many rows and variables if it cannot fit in memory."""

    def guard(rows: int, size: int) -> None:
        working = _PER_WORKING_ENTRY * size**2 + latent * _PER_LATENT_CELL * rows * size
        stored = _PER_STORED_VARIABLE * size * (draws or default_draws(size))
        host = _COMPILING + _PER_ENTRY * size**2 + _PER_CELL * rows * size + stored
        device = device_memory()
        demands = [("memory", host + working * (device is None), available_memory())]
        if device is not None:
            demands.append(("the device's memory", working / jax.device_count(), device))
        for kind, needed, available in demands:
            if needed > available:
                of_rows = f"{rows:,} rows of " * bool(rows)
                raise DataError(
                    f"Approximating {of_rows}{size:,} variables needs about "
                    f"{needed / 1e9:,.1f} GB of {kind}, and {available / 1e9:,.1f} GB is free. "
                    "Use fewer draws, rows or variables."
                )

    return guard


def approximated(job: SingleJob) -> SingleJob:
    """The job that is approximated. People's rows are centred, and their means have no graph."""
    return replace(job, data=job.data.within_part)


def check_job(job: SingleJob) -> None:
    check_prior(job.data.margin.graph_prior(job.prior))
    rows = 0 if job.data.values is None else job.data.rows  # a covariance has none in memory
    memory_guard(job.settings.draws, not job.data.is_plain)(rows, job.data.size)


def _after_exact_warmup(job: SingleJob, patience: Callable[[], bool]) -> Latent:
    """The latent rows after a short run of one exact chain, which starts without edges.

    With learned depths, no count says how much a row's abundances have in common. Only the graph's
    sparsity does. An average over such latent rows stays where it starts, and shares of the totals
    start it at a dense graph, whereas a chain moves on to a sparse one.
    """
    settings = replace(job.settings, chains=1, warmup=_EXACT_WARMUP, draws=1)
    moves = choose_moves(rough_look(job.data)[1], job.inputs.prior)
    run = replace(job, settings=settings).start(moves)
    with one_blas_thread():
        while run.iteration < _EXACT_WARMUP and patience():
            run.advance("threads")
    return run.chains[0].latent


class Propagation:
    """Create and use it with 64-bit types enabled. Its start is cut short without ``patience``."""

    def __init__(
        self, job: SingleJob, sharded: bool, patience: Callable[[], bool] = lambda: True
    ) -> None:
        self.requested, job = job, approximated(job)
        self.job, (self.rows, self.prior) = job, job.inputs
        self.mesh = Mesh(jax.devices(), ("rows",)) if sharded else None
        [self._key], [self.rng] = chain_seeds(job.settings.seed, 1)
        self.steps, self.loop_trips, self._refreshes = 0, 0, 0
        self.info: Info | None = None
        guess = rough_look(job.data)[0] if self.rows.updates else np.zeros((0, job.data.size))
        if job.data.depths is not None and not job.data.depths.names:
            latent = _after_exact_warmup(job, patience)
        else:
            latent = start_latent(self.rows, job.data, guess, self.rng)
        latent = without_weak_factors(latent, guess, self.rng)
        self.expectation = call(first_expectation, self.next_key(), self.rows, latent, self.prior)
        self.state = self._start(np.float32 if job.data.size > _WIDE else np.float64)

    def next_key(self) -> Any:
        self._refreshes += 1
        return self._key + np.array([0, self._refreshes], np.uint32)

    def local(self, tree: Any) -> Any:
        """Arrays that may be spread over devices and hosts, as every host's own whole copy."""
        if self.mesh is None:
            return tree
        whole = NamedSharding(self.mesh, PartitionSpec())
        return jax.device_get(jax.jit(_same, out_shardings=whole)(tree))

    def _on_host(self, tree: Any) -> Any:
        return tree if self.mesh is None else jax.device_get(tree)

    def _start(self, dtype: type) -> State:
        statistics = self.expectation.statistics
        statistics = statistics._replace(scatter=np.asarray(statistics.scatter, dtype))
        return call(init, self._on_host(statistics), self.prior, mesh=self.mesh)

    def means(self) -> Means:
        statistics = self._on_host(self.expectation.statistics)
        return self.local(call(posterior_means, self.state, statistics, self.prior))

    def sweep_rows(self, means: Means, iteration: float) -> tuple[Any, Record]:
        arguments = self.expectation, means, np.float64(iteration), self.rows, self.prior
        return call(refresh, self.next_key(), *arguments, units=Units.of(self.job.data))

    def advance(self) -> None:
        """Take one step, in double precision from the moment that single precision is unsafe."""
        if self.rows.updates and self.steps:
            self.expectation = self.sweep_rows(self.means(), self.steps)[0]
        statistics, observed = self._on_host(
            (self.expectation.statistics, self.expectation.observed)
        )
        state, info = call(step, self.state, statistics, self.prior, observed, mesh=self.mesh)
        info = jax.device_get(info)
        self.loop_trips += 1 + int(info.gradient_steps + info.halvings)
        sound = np.isfinite(info.swing + info.drift)
        if info.swing.dtype == np.float32:
            if not sound or info.inflation * np.sqrt(statistics.dof) > _ROUNDING_LIMIT:
                self.state = self._start(np.float64) if not self.steps else _doubled(self.state)
                return self.advance()
        elif not sound:
            raise DataError(
                "Expectation propagation broke down, as it can when columns are almost exact "
                "combinations of others, or when a wide table of counts is mostly zeros. Drop or "
                "combine such columns, or use method='mcmc'."
            )
        self.state, self.info, self.steps = state, info, self.steps + 1

    @property
    def checks(self) -> list[Check]:
        assert self.info is not None
        values = {
            "remaining swing of the edges": self.info.swing,
            "remaining step of the prior's learned quantities": self.info.drift,
        }
        if self.rows.updates:
            values["last change in the expected correlations"] = self.expectation.change
        return [Check(name, float(x), TOLERANCE, TOLERANCE) for name, x in values.items()]

    @property
    def finished(self) -> bool:
        converged = self.steps > 0 and all(x.meets(x.limit) for x in self.checks)
        return converged or self.steps >= MOST_STEPS


def _same(tree: Any) -> Any:
    return tree


@jax.jit
def _doubled(state: State) -> State:
    return jax.tree.map(lambda x: x.astype(float) if x.dtype == np.float32 else x, state)
