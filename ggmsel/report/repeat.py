"""The Python call that repeats a fit."""

import inspect
from typing import Any

from ggmsel import fitting
from ggmsel.models.rows import LagChoice
from ggmsel.prior import Prior, describe, resolve
from ggmsel.report.methods import runs_of
from ggmsel.report.sheets import Result
from ggmsel.results.mixture import Mixture

_SHARED_BY_DEFAULT = {"slab_scale": False, "inclusion": True}


def _prior(settings: dict[str, Any], size: int) -> str:
    """A `Prior` with whichever quantities the settings describe differently from the default."""
    usual = describe(resolve(Prior(structure=settings["structure"]), range(size)))
    arguments = [f"structure={settings['structure']!r}"]
    changed = [x for x in usual if settings[x] != usual[x]]
    for name in changed + [x for x in LagChoice._fields if x in settings]:
        words = settings[name]
        if words == "a fixed matrix":
            arguments.append(f"{name}={name}")
        elif words.startswith("fixed at "):
            arguments.append(f"{name}={words.removeprefix('fixed at ')}")
        else:
            distribution = words.removesuffix(" for each edge")
            arguments.append(f"{name}=dist.{distribution}")
            if _SHARED_BY_DEFAULT.get(name) == (distribution != words):
                arguments.append(f"shared_{name}={distribution == words}")
    return f"ggmsel.Prior({', '.join(arguments)})"


def _of_mixture(mixture: Mixture) -> dict[str, Any]:
    settings = mixture.settings
    options: dict[str, Any] = {"model": "related" if settings["model"] == "related" else "paper"}
    if not settings["finite"]:
        return options | {"max_clusters": settings["slots"]}
    tried = settings["slots"] if mixture.bic is None else mixture.bic.index.tolist()
    return options | {"components": tried}


def call(result: Result, size: int, changes: dict[str, Any] | None = None) -> str:
    """Python that fits these ``size`` variables again, from the user's own inputs."""
    if site := result.settings.get("site"):
        return f"# Run your own NumPyro model, and then:\nggmsel.numpyro.summarise(mcmc, {site!r})"
    runs = runs_of(result).values()
    every = [run.settings | run.settings.get("requested", {}) for run in runs]
    settings = {x: value for x, value in every[0].items() if all(y[x] == value for y in every)}
    settings = {"factors": "auto"} | settings  # which alone gives groups different numbers
    of_rows = all(run.data is not None for run in runs)
    inputs = ["table"] if of_rows else ["covariance=covariance", "n=n"]
    function: Any = fitting.fit
    member = ""
    if isinstance(result, Mixture):
        function, settings = fitting.fit_mixture, settings | _of_mixture(result)
    elif "link" in settings or hasattr(result, "link"):
        function, inputs = fitting.fit_groups, inputs + ["groups"] * of_rows
        settings = {"link": "none"} | settings
        member = "" if hasattr(result, "link") else f".groups[{settings.get('group')!r}]"
    settings |= changes or {}
    if settings["copula"] or settings.get("counts") or not of_rows:
        settings.pop("tails", None)
    options = [
        f"{name}={settings[name]!r}"
        for name, parameter in inspect.signature(function).parameters.items()
        if name in settings
        and name not in ("groups", "device")
        and (name in ("link", "seed") or settings[name] not in (parameter.default, None, []))
    ]
    prior = _prior(every[0], size)
    lines = ["import numpyro.distributions as dist"] * ("dist." in prior)
    lines += ["# Add seed= if you gave one."] * ("seed" not in settings)
    if any(x.get("people_model") == "fixed" for x in every):
        lines.append("# This fit gave people fixed means. A new one models them as random.")
    arguments = ", ".join([*inputs, *options, f"prior={prior}"])
    return "\n".join([*lines, f"ggmsel.{function.__name__}({arguments}){member}"])
