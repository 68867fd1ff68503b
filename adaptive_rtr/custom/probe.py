"""A small fixed sample of rows and draws, on which the user's function is tried out cheaply."""

from contextlib import suppress

import numpy as np

from ..core.bounds import Box
from ..errors import InputError
from .functions import UserFunctions
from .table import Table

#: The most rows, chosen at random. More would show a parameter that acts on few rows, at more cost.
PROBE_ROWS = 4096
#: The draws for each row: two show whether the function mixes up its draws.
PROBE_DRAWS = 2
#: The draws are clipped to this, so that no rare extreme value decides a scale.
LARGEST_DRAW = 2
#: Trial steps are this share of a parameter's scale: clear of round-off, and nearly linear.
PROBE_STEP = 0.1
#: Two values are the same within this share, which allows for another order of summation.
SAME_ROW_VALUE = 1e-9


class Probe:
    """The user's function on a few of the table's rows, with a few fixed draws."""

    def __init__(
        self, functions: UserFunctions, table: Table, dimensions: int, bounds: Box
    ) -> None:
        self.functions, self.bounds = functions, bounds
        rng, all_rows = np.random.default_rng(0), table.rows_of(np.arange(len(table.sizes)))
        self.rows = all_rows.part(np.sort(rng.permutation(len(table))[:PROBE_ROWS]))
        shape = (dimensions, len(self.rows.places), PROBE_DRAWS if dimensions else 1)
        self.z = rng.normal(size=shape).clip(-LARGEST_DRAW, LARGEST_DRAW)

    def values(self, parameters: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """Return the function's values, as rows × draws. If it fails, raise an `InputError`."""
        z = self.z if z is None else z
        return self.functions.values(parameters, self.rows, z.copy()).copy()

    def trial_values(self, parameters: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """Return the values at a point of our own choosing, or NaN if the function fails there."""
        with suppress(InputError):
            return self.values(parameters, z)
        return np.full(self.z.shape[1:], np.nan)

    def have_effects(self, parameters: np.ndarray, scales: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return whether each parameter changes any of the values, at these draws."""
        values = self.trial_values(parameters, z)
        moved = (self.bounds.project(parameters + step) for step in np.diag(PROBE_STEP * scales))
        return np.array([not are_same(values, self.trial_values(each, z)) for each in moved])

    def slopes(self, parameters: np.ndarray) -> np.ndarray | None:
        """Return the values' derivatives, as parameters × rows × draws, if they cost little."""
        return None

    def typical(self, changes: np.ndarray) -> np.float64:
        """Return the typical size of some changes in the values, among the rows that change.

        It leans to the largest, since those rows limit the step of a finite difference.
        """
        squares = changes**2
        return np.sqrt(squares @ squares / (squares.sum() or 1))

    def generic_point(self, parameters: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return a point nearby, within the bounds, without the zeros that would hide a term."""
        step = PROBE_STEP * scales * np.random.default_rng(0).uniform(0.5, 1, len(scales))
        step *= np.where(parameters + 3 * step > self.bounds.upper, -1, 1)
        return self.bounds.project(parameters + step)

    def signature(self, parameters: np.ndarray, scales: np.ndarray) -> float:
        """Return a number by which a checkpoint knows the function, whatever the round-off."""
        values = self.trial_values(self.generic_point(parameters, scales))
        return float(f"{values[np.isfinite(values)].sum():.9g}")


def are_same(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two calls gave the same values, apart from rounding."""
    return np.allclose(one, other, rtol=SAME_ROW_VALUE, atol=SAME_ROW_VALUE, equal_nan=True)
