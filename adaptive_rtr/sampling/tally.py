"""The sums that stand for a run of draws, and from which the errors come."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.objective import Array


@dataclass(frozen=True, kw_only=True)
class Tally:
    count: int
    #: The draws passed to the user's functions, finite differences included.
    work: int
    mean: Array
    #: The mean of the first piece alone, by which a checkpoint knows its problem.
    witness: Array
    #: The sum of the outer products about the mean.
    scatter: Array | None = None
    #: The sum over each quasi-random replicate.
    replicate_sums: Array | None = None
    #: Which draws were not finite, if any.
    fault: str | None = None

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, columns: Array, start: int, replicates: int, work: int) -> "Tally":
        """`columns` has a column for each draw, the first of which is draw number `start`."""
        count, sums = columns.shape[1], None
        mean = columns.sum(axis=1) / count
        centred = columns - mean[:, None]
        if replicates:
            sums = (columns @ np.eye(replicates)[(start + np.arange(count)) % replicates]).T
        scatter = centred @ centred.T
        return cls(
            count=count, work=work, mean=mean, witness=mean, scatter=scatter, replicate_sums=sums
        )

    @np.errstate(all="ignore")
    def __add__(self, later: "Tally") -> "Tally":
        """The update of Chan, Golub and LeVeque (1983), which loses no digits to a large mean."""
        count, gap = self.count + later.count, later.mean - self.mean
        scatter = sums = None
        if self.scatter is not None and later.scatter is not None:
            between = gap[:, None] * (gap * (self.count * later.count / count))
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
    def covariance_of_mean(self) -> Array:
        """For a tally that starts at draw 0."""
        assert self.scatter is not None
        if self.replicate_sums is None or self.count < len(self.replicate_sums):
            return self.scatter / (self.count * (self.count - 1))
        replicates = len(self.replicate_sums)
        counts = (self.count - np.arange(replicates) + replicates - 1) // replicates
        spread = np.atleast_2d(np.cov(self.replicate_sums.T / counts)) / replicates
        # Replicates of a step function can agree exactly, so one draw's worth of error is added.
        return spread + self.scatter / self.count**3
