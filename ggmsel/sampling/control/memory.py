"""Estimate a run's peak memory, and refuse a run that cannot fit.

The constants are bytes, set above the peaks that ``benchmarks/memory.py`` measures.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ggmsel.errors import DataError, whole_number
from ggmsel.rows.data import Data
from ggmsel.sampling.control.machine import available_memory, device_memory
from ggmsel.sampling.control.placement import Placement

STORED_DRAWS = 2048  # per chain, when the run chooses its own length
MANY_CELLS = 2**18  # from here on, latent cells may repay the way to an accelerator and back
_IMPUTED_BYTES = 10**8

_COMPILING_PLAIN, _COMPILING_OTHERS = 5.5e8, 1.1e9  # for one graph of plain rows, and all else
_PER_ROW, _PER_CELL = 200, 48  # of the table, while it is checked and summarised
_PER_LATENT_CELL = 80  # in each chain that redraws the rows
_PER_ENTRY, _PER_WORKING_ENTRY = 200, 250  # of a graph's matrix: in the summaries, and in a chain
_PER_INVERTED_ENTRY = 64
_BUFFERS = 2 * 2**26  # the most that a chain's stretch of iterations and its copy take
_PER_STORED_VARIABLE = 60  # in a draw of a graph whose mean degree is 6
_STORED_COPIES = 3  # while the draws are joined and saved
_MOST_THINNED, _FEWEST_THINNED = 400 * 2**20, 128  # see `Thinned`


class Shape(NamedTuple):
    """The sizes that a run's memory depends on."""

    rows: int
    variables: int
    chains: int
    draws: int | None  # None if the run chooses its own length
    graphs: int = 1
    carried: float = 0  # the number of cells that each chain holds and redraws
    design: int = 0  # the number of cells in the dense part of the covariates' design
    per_draw: int = 0  # the bytes of a stored draw besides its graphs
    imputed: int = 0  # the bytes of a chain's draws of the missing cells
    inverted: int = 0  # the rows of the matrix that linked groups' joint moves invert

    def working(self, graphs: bool = True) -> float:
        """The bytes that the chains work in: in all, or only those of the rows and the records."""
        entries = self.graphs * self.variables**2
        buffers = min(_BUFFERS, 2 * 64 * (8 * entries + self.per_draw))
        of_graphs = _PER_WORKING_ENTRY * entries + _PER_INVERTED_ENTRY * self.inverted**2
        each = graphs * of_graphs + buffers + _PER_LATENT_CELL * self.carried
        return self.chains * each + _PER_CELL / 2 * self.carried

    def on_host(self) -> float:
        """The bytes of the compiler, the table, the stored draws and the summaries."""
        one_draw = self.chains * (
            self.graphs * self.variables * _PER_STORED_VARIABLE + self.per_draw
        )
        stored = one_draw * (self.draws or STORED_DRAWS)
        if self.draws is None:
            stored = min(stored, max(_MOST_THINNED, one_draw * _FEWEST_THINNED))
        return (
            (_COMPILING_OTHERS if self.carried or self.graphs > 1 else _COMPILING_PLAIN)
            + _PER_ROW * self.rows
            + _PER_CELL * (self.rows * self.variables + self.design)
            + _PER_ENTRY * self.graphs * self.variables**2
            + _STORED_COPIES * (stored + self.chains * self.imputed)
        )


def refuse_beyond(work: str, remedy: str, host: float, each: float, devices: Any = ()) -> None:
    """Refuse work that needs these bytes of the host and of each device. A CPU uses the host's."""
    free = device_memory(devices)
    demands = [("memory", host + each * max(len(devices), 1) * (free is None), available_memory())]
    demands += [] if free is None else [("each device's memory", each, free)]
    for kind, needed, available in demands:
        if needed > available:
            raise DataError(
                f"{work} needs about {needed / 1e9:,.1f} GB of {kind}, and "
                f"{available / 1e9:,.1f} GB is free. {remedy}"
            )


def require(shape: Shape, placement: Placement | None = None) -> None:
    """Refuse chains that cannot fit where they are placed, which by default is on the CPU."""
    host, each, devices = shape.on_host(), shape.working(), []
    if placement is not None and placement.accelerator is not None:
        host, each, devices = host + each, shape.working(graphs=False), [placement.accelerator]
    elif placement is not None:
        share = shape._replace(chains=-(-shape.chains // len(placement.devices)))
        each, devices = share.working(), placement.own
    rows = f"{shape.rows:,} rows of " * bool(shape.rows)
    work = f"Fitting {rows}{shape.variables:,} variables with chains={shape.chains}"
    refuse_beyond(work, "Use fewer chains, draws, rows or variables.", host, each, devices)


def shape_guard(chains: int, draws: int | None, latent: bool = False) -> Callable[[int, int], None]:
    """A check by the numbers of rows and variables alone, to run before a table's slow checks.

    It refuses nothing that `require` would pass. ``latent`` says that the chains are already
    known to redraw every row.
    """
    chains = whole_number("chains", chains)
    draws = None if draws is None else whole_number("draws", draws)
    return lambda rows, size: require(
        Shape(rows, size, chains, draws, carried=latent * rows * size)
    )


def _imputed_numbers(data: Data) -> int:
    """The numbers in a draw of the missing cells and of each person's own quantities."""
    study, size = data.study, data.size
    per_person = study.has_random_means * size + (study.people_model == "personal") * 2 * size**2
    return int(data.missing.sum()) + per_person * len(study.people)


def imputed_limit(data: Data, chains: int) -> int:
    """How many draws of the missing cells and of the people each chain stores."""
    affordable = _IMPUTED_BYTES // (4 * chains * max(_imputed_numbers(data), 1))
    return int(np.clip(affordable, 64, STORED_DRAWS))


def _carried_cells(data: Data) -> float:
    """Rows with people, times or covariates count as carried, though some are only summarised."""
    personal, people = data.study.people_model == "personal", len(data.study.people)
    matrices = personal * (4 * people + data.rows // 8) + data.study.has_random_means * people / 4
    return 0 if data.is_plain else data.rows * (data.size + data.factors) + matrices * data.size**2


def shape_of(
    data: Data | Sequence[Data], draws: int | None, chains: int, slots: int | None = None
) -> Shape:
    """The sizes of a run: of one table, of linked groups, or of a mixture's ``slots``."""
    tables = [data] if isinstance(data, Data) else data
    rows, size = sum(x.rows for x in tables if x.values is not None), tables[0].size
    kept = min(draws or STORED_DRAWS, *(imputed_limit(x, chains) for x in tables))
    shape = Shape(
        rows,
        size,
        chains,
        draws,
        graphs=sum(1 + x.study.has_random_means for x in tables),
        carried=sum(map(_carried_cells, tables)),
        design=sum(x.rows * int(x.integrated_terms.sum()) for x in tables),
        per_draw=sum(
            size * (8 * (len(x.study.terms) + x.factors) + 36 * bool(x.study.time)) for x in tables
        ),
        imputed=4 * kept * sum(map(_imputed_numbers, tables)),
    )
    if slots is not None:  # a mixture weighs every row in every slot, and stores each row's cluster
        shape = shape._replace(
            graphs=slots,
            carried=rows * (size + slots),
            design=rows * len(tables[0].study.terms),
            per_draw=shape.per_draw + 2 * rows,
        )
    return shape
