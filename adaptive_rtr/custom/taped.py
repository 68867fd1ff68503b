"""Stand-ins for the user's function and its probe, which run tapes of its trace."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..core.bounds import Box
from ..graph.derivatives import gradient
from ..tape.rowwise import RowTape
from ..tracing.trace import Trace
from .functions import UserFunctions
from .probe import SAME_ROW_VALUE, Probe
from .table import Rows, Table


@dataclass(frozen=True)
class TapedFunctions(UserFunctions):
    """`loglike` and its exact score, for any rows of the whole table."""

    value_tape: RowTape
    score_tape: RowTape
    #: Columns × rows, and the position there of each of the user's rows.
    table: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, functions: UserFunctions, found: Trace, table: Table) -> Self:
        outputs = [found.loglike], gradient(found.loglike, found.parameters)
        value, score = (
            RowTape.of(each, len(found.parameters), given=found.latents) for each in outputs
        )
        positions = np.argsort(table.order)
        return cls(functions.loglike, None, functions.names, value, score, found.table, positions)

    def values(self, parameters: np.ndarray, rows: Rows, z: np.ndarray) -> np.ndarray:
        return self.run(self.value_tape, parameters, rows, z)[0]

    def run(self, tape: RowTape, parameters: np.ndarray, rows: Rows, z: np.ndarray) -> np.ndarray:
        """Return one of the tapes' outputs, as outputs × rows × draws."""
        positions = np.repeat(self.positions[rows.places], z.shape[2])
        outputs, _ = tape(parameters, self.table, positions, z.reshape(len(z), len(positions)))
        return outputs.reshape(-1, *z.shape[1:])


class TapedProbe(Probe):
    """A probe that gets the effects of all the parameters at once, from the exact score."""

    functions: TapedFunctions

    def __init__(
        self, functions: TapedFunctions, table: Table, dimensions: int, bounds: Box
    ) -> None:
        super().__init__(functions, table, dimensions, bounds)
        self.z = self.z[:, :, :1]  # a tape cannot mix up its draws

    @classmethod
    def of_graph(cls, graph: Trace, names: list[str], bounds: Box) -> Self:
        """Return the probe of a graph that comes from no function of the user's."""
        table = Table({"row": np.arange(graph.table.shape[1])}, None)
        functions = TapedFunctions.of(UserFunctions(np.positive, None, names), graph, table)
        return cls(functions, table, len(graph.latents), bounds)

    def have_effects(self, parameters: np.ndarray, scales: np.ndarray, z: np.ndarray) -> np.ndarray:
        slopes = self.functions.run(self.functions.score_tape, parameters, self.rows, z)
        return self.bounds.free & (np.abs(slopes) * scales[:, None, None] > SAME_ROW_VALUE).any(
            axis=(1, 2)
        )

    def typical(self, changes: np.ndarray) -> np.float64:
        """These scales only shape the trust region, which a few outliers should not flatten."""
        return changes @ changes / (np.abs(changes).sum() or 1)

    def slopes(self, parameters: np.ndarray) -> np.ndarray:
        return self.functions.run(self.functions.score_tape, parameters, self.rows, self.z)
