"""The ways in which rows reach the graph kernel, one a file."""

from ggmsel.sampling.data import Data
from ggmsel.sampling.observations.base import Complete, Observations
from ggmsel.sampling.observations.gaps import Gaps
from ggmsel.sampling.observations.ranks import Ranks


def observe(data: Data) -> Observations:
    kind = Ranks if data.copula else Gaps if data.missing.any() else Complete
    return kind.of(data)
