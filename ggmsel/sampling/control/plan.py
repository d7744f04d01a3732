"""How long a run lasts, and when it stops."""

from dataclasses import dataclass

import numpy as np

from ggmsel.draws.diagnostics import Check, superchains
from ggmsel.draws.trace import Thinned, Trace
from ggmsel.rows.data import Data
from ggmsel.sampling.control.memory import STORED_DRAWS, imputed_limit

WARMUP, _LONGEST_WARMUP = 250, 2000
_FEWEST_DRAWS = 8


@dataclass(frozen=True)
class Plan:
    """How long to run: ``least`` draws, then on until the chains settle or ``most`` is reached."""

    warmup: int
    least: int
    most: int
    longest_warmup: int = 0  # warm-up goes on towards this while the chains still drift
    gives_up: bool = False  # whether it also stops once the budget is plainly too small

    def _quarter_spent(self, draws: int) -> bool:
        return 4 * draws >= self.most

    def is_met(self, checks: list[Check], draws: int) -> bool:
        """Every check must meet its goal or, after a quarter of the budget, its relaxed goal.

        Halving the Monte Carlo error takes four times the draws, so a run that is well short of
        its goals at that point is unlikely to reach them.
        """
        relaxed = self._quarter_spent(draws)
        return all(x.meets(x.relaxed_goal if relaxed else x.goal) for x in checks)

    def is_hopeless(self, checks: list[Check], draws: int) -> bool:
        """After a quarter of the budget, the rest cannot rescue a check that is out of reach."""
        return self.gives_up and self._quarter_spent(draws) and any(x.out_of_reach for x in checks)


def shared_out(draws: int, chains: int) -> int:
    """Each chain's part of the draws that its superchain must make, if the chains are nested."""
    return max(draws * superchains(chains) // chains, _FEWEST_DRAWS)


def choose_plan(
    size: int, warmup: int | None, draws: int | None, usual: int = WARMUP, chains: int = 4
) -> Plan:
    """Run exactly ``draws``, or else between a floor and a budget that shrink for wide tables."""
    shortest, longest = (usual, _LONGEST_WARMUP) if warmup is None else (warmup, 0)
    if draws is not None:
        return Plan(shortest, draws, draws, longest)
    least = shared_out(int(np.clip(1024 * 40 / size, 256, 1024)), chains)
    most = int(np.clip(16384 * (150 / size) ** 1.3, 1024, 16384))
    return Plan(shortest, least, most, longest)


def new_trace(data: Data, plan: Plan, chains: int) -> Trace:
    return Trace(
        Thinned(None if plan.least == plan.most else STORED_DRAWS),
        Thinned(imputed_limit(data, chains)),
    )
