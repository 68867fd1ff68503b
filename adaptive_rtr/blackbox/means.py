"""Means over replications, their standard errors, and what they say of the limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.objective import Array
from ..core.radius import ROUND_OFF
from .outputs import Limit


class Means(NamedTuple):
    """Estimates, with their standard errors and the number of values behind each."""

    values: Array
    errors: Array
    counts: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, runs: Array) -> Means:
        """Return the means along the first axis, without NaN. One value has an infinite error."""
        is_given = np.isfinite(runs)
        counts = is_given.sum(axis=0)
        # Measured from one of the values, a constant has a mean that is exact and no error.
        origin = np.max(runs, axis=0, where=is_given, initial=-np.inf)
        shifts = np.sum(runs - origin, axis=0, where=is_given) / counts
        squares = np.sum((runs - origin - shifts) ** 2, axis=0, where=is_given)
        errors = np.where(counts > 1, np.sqrt(squares / (counts - 1) / counts), np.inf)
        return cls(origin + shifts, errors, counts)

    def margins(self, risk: float) -> Array:
        """Return the half-widths of one-sided t intervals that miss with this probability."""
        return -special.stdtrit(np.maximum(self.counts - 1, 1), risk) * self.errors

    def surely_above(self, level: float, risk: float) -> np.ndarray:
        return self.values - self.margins(risk) > level

    def surely_within(self, level: float, risk: float) -> np.ndarray:
        return self.values + self.margins(risk) <= level


def excesses(runs: Array, limits: Sequence[Limit]) -> Means:
    """Return by how much each mean is beyond its limit. `runs` is replications × outputs.

    An output of 0 or 1 may have shown no event yet, and so no variance. As in Wilson's interval, it
    gets at least the variance that it would have at the limit.
    """
    values, errors, counts = Means.of(runs[:, [each.output for each in limits]])
    for k, (_, output, sign, bound) in enumerate(limits):
        values[k] = sign * (values[k] - bound) - ROUND_OFF * abs(bound)
        own = runs[np.isfinite(runs[:, output]), output]
        if 0 < bound < 1 and own.size and np.isin(own, (0, 1)).all():
            errors[k] = max(errors[k], np.sqrt(bound * (1 - bound) / own.size))
    return Means(values, errors, counts)
