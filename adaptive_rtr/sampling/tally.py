"""The sums that stand for a run of draws, and from which the errors come."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, stdtrit

from ..accuracy.noise import Replicated
from ..core.objective import Array

#: Without a scatter matrix, the errors come from this many interleaved groups of draws.
GROUPS = 32
#: The normal quantile of the intervals that the error bars serve.
Z = 1.96
#: More skew than this means that a far point is in the sample, and has widened the error already.
MOST_SKEW = 0.3


@dataclass(frozen=True, kw_only=True)
class Tally:
    count: int
    #: The draws passed to the user's functions, finite differences included.
    work: int
    mean: Array
    #: The mean of the first piece alone, by which a checkpoint knows its problem.
    witness: Array
    #: The sum of the outer products about the mean, or with many variables its diagonal alone.
    scatter: Array | None = None
    #: The sum over each quasi-random replicate, or each group.
    replicate_sums: Array | None = None
    #: Which draws were not finite, if any.
    fault: str | None = None

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, columns: Array, start: int, replicates: int, work: int, dense: bool) -> "Tally":
        """`columns` has a column for each draw, the first of which is draw number `start`."""
        count, sums = columns.shape[1], None
        mean = columns.sum(axis=1) / count
        centred = columns - mean[:, None]
        if groups := replicates or (0 if dense else GROUPS):
            sums = (columns @ np.eye(groups)[(start + np.arange(count)) % groups]).T
        scatter = centred @ centred.T if dense else np.einsum("ij,ij->i", centred, centred)
        return cls(
            count=count, work=work, mean=mean, witness=mean, scatter=scatter, replicate_sums=sums
        )

    @property
    def raw(self) -> "Tally":
        """That of the draws' own values, if this one is of a function of them."""
        return self

    @property
    def dense(self) -> bool:
        return self.scatter is not None and self.scatter.ndim == 2

    @np.errstate(all="ignore")
    def __add__(self, later: "Tally") -> "Tally":
        """The update of Chan, Golub and LeVeque (1983), which loses no digits to a large mean."""
        count, gap = self.count + later.count, later.mean - self.mean
        scatter = sums = None
        if self.scatter is not None and later.scatter is not None:
            left = gap if self.scatter.ndim == 1 else gap[:, None]
            between = left * (gap * (self.count * later.count / count))
            scatter = self.scatter + later.scatter + between
        if self.replicate_sums is not None and later.replicate_sums is not None:
            sums = self.replicate_sums + later.replicate_sums
        return replace(
            self,
            count=count,
            work=self.work + later.work,
            mean=self.mean + gap * (later.count / count),
            scatter=scatter,
            replicate_sums=sums,
            fault=self.fault or later.fault,
        )

    @np.errstate(all="ignore")
    def errors(self, quasi_random: bool) -> tuple[float, Array | Replicated]:
        """The variance of the first mean and the covariance of the others, from draw 0 on."""
        if self.dense:
            covariance = self.covariance(quasi_random)
            return float(covariance[0, 0]), covariance[1:, 1:]
        assert self.scatter is not None
        rows = self._replicate_errors(quasi_random)
        plain = self.scatter / (self.count * (self.count - 1))
        variances = np.sum(rows**2, axis=0) if quasi_random else plain
        return float(variances[0]), Replicated(rows[:, 1:], variances[1:])

    def covariance(self, quasi_random: bool) -> Array:
        """Of all the means of a dense tally."""
        assert self.scatter is not None
        if self.replicate_sums is not None and self.count >= len(self.replicate_sums):
            rows = self._replicate_errors(quasi_random)
            # Replicates of a step function can agree exactly, so one draw's error is added.
            return rows.T @ rows + self.scatter / self.count**3
        return self.scatter / (self.count * (self.count - 1))

    def mapped(self, slopes: Array, mean: Array) -> "Tally":
        """That of functions of the means, with these values and slopes: the delta method."""
        assert self.scatter is not None
        sums = None if self.replicate_sums is None else self.replicate_sums @ slopes.T
        return replace(
            self, mean=mean, scatter=slopes @ self.scatter @ slopes.T, replicate_sums=sums
        )

    def _replicate_errors(self, quasi_random: bool) -> Array:
        """Rows whose outer products sum to the covariance of the means."""
        assert self.replicate_sums is not None
        sums = self.replicate_sums[: self.count]
        size = len(sums)
        means = sums / ((self.count - np.arange(size) + size - 1) // size)[:, None]
        rows = (means - means.mean(axis=0)) / math.sqrt(size * (size - 1))
        return rows * _widening(rows) if quasi_random else rows


def _widening(rows: Array) -> Array:
    """The longer side of Johnson's (1978) interval for a few skewed replicates, over a normal's.

    A quasi-random replicate's error often comes from its one point furthest in a tail.
    """
    size, length = len(rows), np.linalg.norm(rows, axis=0)
    skew = np.sum((rows / np.where(length > 0, length, 1.0)) ** 3, axis=0)  # over √size
    return (stdtrit(size - 1, ndtr(Z)) + np.abs(skew).clip(max=MOST_SKEW) * (2 * Z**2 + 1) / 6) / Z
