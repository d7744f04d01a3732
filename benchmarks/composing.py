"""The graph as a prior in NumPyro models: against LKJ, against `fit`, and under SVI.

Times are CPU seconds on one core. Set-up, which is mostly compiling, is shown apart.
"""

import time
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.linalg import solve_triangular
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, SVI, Trace_ELBO, autoguide

import ggmsel
from benchmarks.common import fit, main, show
from ggmsel.numpyro import SparsePrecision, ThresholdReparam, gibbs_with_nuts

WARMUP = 500


def thresholded(model):
    return numpyro.handlers.reparam(model, {"precision": ThresholdReparam()})


class Chains:
    """Runs a NumPyro kernel as `MCMC` does, but compiles it once and times that apart."""

    def __init__(self, kernel, data, chains, draws):
        def run(state, data):
            def step(state, _):
                state = kernel.sample(state, (data,), {})
                sites = kernel.postprocess_fn((data,), {})(state.z)
                sites.pop("white", None)
                return state, sites | {"diverging": state.diverging, "steps": state.num_steps}

            return jax.lax.scan(step, state, length=WARMUP + draws)[1]

        def start(key):
            return kernel.init(key, WARMUP, None, (data,), {})

        keys, began = jax.random.split(jax.random.key(0), chains), time.process_time()
        first = start(keys[0])
        self.compiled = jax.jit(run).lower(first, data).compile()
        self.set_up = time.process_time() - began
        self.starts = [first, *map(start, keys[1:])]

    def __call__(self, data):
        """Each site's draws (chains, draws, ...), and the seconds that they took with warm-up."""
        began = time.process_time()
        runs = [jax.device_get(self.compiled(start, data)) for start in self.starts]
        seconds = time.process_time() - began
        return jax.tree.map(lambda *x: np.stack(x)[:, WARMUP:].astype(float), *runs), seconds


def entries(precisions):
    """The partial correlations, and the logarithms of the scales."""
    scales = np.sqrt(np.einsum("...ii->...i", precisions))
    partial = -precisions / scales[..., None] / scales[..., None, :]
    return partial[..., *np.triu_indices(scales.shape[-1], 1)], np.log(scales)


def random_effects(colour, rows):
    _, groups, size = rows.shape
    noise = numpyro.sample("noise", dist.HalfNormal(3.0))
    mean = numpyro.sample("mean", dist.Normal(0, 2).expand([size]).to_event())
    white = numpyro.sample("white", dist.Normal().expand([groups, size]).to_event(2))
    numpyro.sample("rows", dist.Normal(mean + colour(white.T).T, noise), obs=rows)


def by_graph(white):
    precision = numpyro.sample("precision", SparsePrecision(len(white)))
    return solve_triangular(jnp.linalg.cholesky(precision).T, white)


def by_lkj(white):
    """The spreads get the prior that the graph's conditional standard deviations have."""
    spreads = numpyro.sample("spreads", dist.Exponential().expand([len(white)]).to_event())
    root = spreads[:, None] * numpyro.sample("correlation", dist.LKJCholesky(len(white)))
    return numpyro.deterministic("root", root) @ white


def effects(options):
    """Non-centred random effects of 80 groups of 4 rows, with unit noise, on 5 variables."""
    truth = np.eye(5) - 0.4 * (np.eye(5, k=1) + np.eye(5, k=-1))
    signal = ggmsel.simulate.rows(truth, 80, seed=1)
    noise = np.random.default_rng(0).normal(size=(4, 80, 5))
    tables = {scale: jnp.asarray(scale * signal + noise) for scale in (1, 0.3, 0.1)}
    kernels = {
        "LKJ": NUTS(partial(random_effects, by_lkj)),
        "gibbs_with_nuts": gibbs_with_nuts(partial(random_effects, by_graph)),
        "ThresholdReparam": NUTS(thresholded(partial(random_effects, by_graph))),
    }
    records, rates = [], {}
    for name, kernel in kernels.items():
        chains = Chains(kernel, tables[1], 1 if options.quick else 3, 1500)
        for scale, table in tables.items():
            draws, seconds = chains(table)
            if name == "LKJ":
                draws["precision"] = np.linalg.inv(draws["root"] @ draws["root"].mT)
            watched = *entries(draws["precision"]), draws["mean"]
            least = min(np.nanmin(effective_sample_size(x)) for x in watched)
            rates[name, scale] = least / seconds
            records.append(
                {
                    "scale": scale,
                    "route": name,
                    "draws": draws["noise"].size,
                    "least effective draws": round(least),
                    "divergences": int(draws["diverging"].sum()),
                    "leapfrog steps": draws["steps"].mean(),
                    "seconds": seconds,
                    "a second, over LKJ's": rates[name, scale] / rates["LKJ", scale],
                    "set-up seconds": chains.set_up,
                }
            )
    show(sorted(records, key=lambda record: -record["scale"]))


def gaussian(rows):
    """On contrasts of the rows this is the model of `fit`, which integrates the mean out."""
    precision = numpyro.sample("precision", SparsePrecision(rows.shape[1]))
    numpyro.sample("rows", dist.MultivariateNormal(precision_matrix=precision), obs=rows)


@cache
def gaussian_case(size, rows=200):
    """Contrasts of a table, and its edge probabilities by `fit` with their squared errors."""
    table = ggmsel.simulate.rows(
        np.eye(size) - 0.3 * (np.eye(size, k=1) + np.eye(size, k=-1)), rows
    )
    table = (table - table.mean(axis=0)) / table.std(axis=0, ddof=1)
    prior = ggmsel.Prior(structure="uniform")
    result = fit(table, prior=prior, tails="gaussian", chains=4, draws=5000)
    edges = result.edges().set_index(["source", "target"])
    names = result.edge_probability.index
    edges = edges.loc[
        [(names[i], names[j]) for i, j in zip(*np.triu_indices(size, 1), strict=True)]
    ]
    contrasts = np.linalg.qr(np.ones((rows, 1)), "complete")[0][:, 1:].T @ table
    return (
        jnp.asarray(contrasts),
        edges["probability"].to_numpy(),
        edges["mc_error"].to_numpy() ** 2,
    )


def agreement(options):
    """Edge probabilities from 200 Gaussian rows against those of `fit`.

    The gap in errors is the root mean square gap over that of the two Monte Carlo errors, so it is
    about 1 for a sampler that is right. The time to an error goes as seconds times variance.
    """
    for size in (6, 15) if options.quick else (6, 15, 30):
        rows, exact, exact_variance = gaussian_case(size)
        kernels = {
            "fast path": gibbs_with_nuts(gaussian),
            "general kernel": gibbs_with_nuts(gaussian, general=True),
            "ThresholdReparam": NUTS(thresholded(gaussian)),
        }
        costs, records = {}, []
        for name in list(kernels)[: 3 if size < 30 else 2]:
            draws, seconds = Chains(kernels[name], rows, 1, 1000 if options.quick else 2000)(rows)
            present = 1.0 * (entries(draws["precision"])[0] != 0)
            batches = present.reshape(20, -1, present.shape[-1]).mean(axis=1)
            variance, gaps = batches.var(axis=0, ddof=1) / 20, batches.mean(axis=0) - exact
            costs[name] = seconds * variance.mean()
            undecided = present[..., np.abs(exact - 0.5) < 0.45]
            records.append(
                {
                    "variables": size,
                    "route": name,
                    "largest gap": np.abs(gaps).max(),
                    "gap in errors": np.sqrt(np.sum(gaps**2) / np.sum(variance + exact_variance)),
                    "least effective draws": round(np.nanmin(effective_sample_size(undecided))),
                    "divergences": int(draws["diverging"].sum()),
                    "leapfrog steps": draws["steps"].mean(),
                    "seconds": seconds,
                    "time to an error, over the fast path's": costs[name] / costs["fast path"],
                }
            )
        show(records)


def variational(options):
    """SVI's edge probabilities from the same rows against those of `fit`."""
    records, model = [], thresholded(gaussian)
    for size in (6,) if options.quick else (6, 15):
        rows, exact, _ = gaussian_case(size)
        guide = autoguide.AutoNormal(model)
        steps = numpyro.optim.Adam(lambda step: 0.05 / (1 + step / 1000))
        found = SVI(model, guide, steps, Trace_ELBO()).run(
            jax.random.key(0), 10_000, rows, progress_bar=False
        )
        draws = guide.sample_posterior(jax.random.key(1), found.params, rows, sample_shape=(4000,))
        probability = np.mean(entries(np.asarray(draws["precision"]))[0] != 0, axis=0)
        records.append(
            {
                "variables": size,
                "largest gap": np.abs(probability - exact).max(),
                "root mean square gap": np.sqrt(np.mean((probability - exact) ** 2)),
                "pairs on the other side of 0.5": int(np.sum((probability > 0.5) != (exact > 0.5))),
            }
        )
    show(records)


if __name__ == "__main__":
    main(__doc__, effects, agreement, variational, one_core=True)
