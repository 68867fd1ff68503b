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


def excesses(runs: Array, limits: Sequence[Limit], control: Array | None = None) -> Means:
    """Return by how much each mean is beyond its limit. `runs` is replications × outputs.

    `control` is another design's runs, on the same replications and more. Where the two move
    together, the estimate is its mean plus the mean difference.
    """
    outputs = [each.output for each in limits]
    values, errors, counts = own = _with_rare_events(runs[:, outputs], limits)
    if control is not None and len(control) > len(runs) > 0:
        level, share = _with_rare_events(control[:, outputs], limits), len(runs) / len(control)
        differences = Means.of(runs[:, outputs] - control[: len(runs), outputs])
        # One run more, on which the two differ by a standard deviation, guards against ties.
        added = np.hypot(differences.errors, level.errors / share**0.5 / len(runs) ** 0.5)
        pooled = np.hypot(
            np.maximum(own.errors * share**0.5, level.errors), added * (1 - share) ** 0.5
        )
        values = np.where(pooled < errors, level.values + differences.values, values)
        errors = np.fmin(pooled, errors)
    signs, bounds = np.reshape([(each.sign, each.bound) for each in limits], (-1, 2)).T
    return Means(signs * (values - bounds) - ROUND_OFF * np.abs(bounds), errors, counts)


def _with_rare_events(runs: Array, limits: Sequence[Limit]) -> Means:
    """The means of a column for each limit.

    An output of 0 or 1 may have shown no event yet, and so no variance. As in Wilson's interval, it
    gets at least the variance that it would have at the limit.
    """
    found = Means.of(runs)
    for k, limit in enumerate(limits):
        own = runs[np.isfinite(runs[:, k]), k]
        if 0 < limit.bound < 1 and own.size and ((own == 0) | (own == 1)).all():
            found.errors[k] = max(
                found.errors[k], np.sqrt(limit.bound * (1 - limit.bound) / own.size)
            )
    return found
