"""The feasible set of a mean, some of whose constraints may be means on the same draws."""

from dataclasses import replace

import numpy as np

from ..constraints.face import Face
from ..constraints.forms import Form
from ..constraints.region import Constraints, Infeasible
from ..constraints.rows import Rows
from ..core.model import Model
from ..core.objective import Array, Evaluation
from ..core.status import NotFinite
from .composite import CompositeMean
from .tally import Tally

#: A mean is on its limit within this share of its standard error.
GRAIN = 1e-4
#: One that jumps, within so many spreads of a draw, and an indicator within that many draws, over
#: the size of the sample.
JUMP_GRAIN, INDICATOR_GRAIN = 8.0, 0.6
#: Flat constraints start on so many draws, and enough to expect that many events at the limit.
FLAT_DRAWS, EVENTS = 512, 16
#: Their first differences span this share of each variable's size.
FIRST_WIDTH = 0.25
#: They grow by this factor, so many times, until a slope is that many standard errors.
WIDER, MOST_WIDENINGS, VISIBLE = 6.0, 12, 3.0
#: A clash is beyond doubt on so many draws, if each mean in it is that many standard errors off.
SURE_DRAWS, SURE = 2048, 8.0


class MeanConstraints(Constraints):
    def __init__(self, mean: CompositeMean, forms: list[Form]) -> None:
        super().__init__(forms, mean.integrand.options)
        self._mean, self._which = mean, self.exact.sampled
        self.sampled = bool(self._which.any())
        mean.exact, mean.face = self.exact, None

    def restated(self, x: Array, evaluation: Evaluation, face: Face | None) -> Evaluation:
        mean = self._mean
        tally = mean.combined("gradients", x, evaluation.details.raw, face)
        mean.face, current = face, mean.face
        restated, mean.face = mean.evaluation(tally), current
        return replace(restated, hessian=evaluation.hessian)

    def model(self, *fields: object) -> Model:
        model = super().model(*fields)
        self._mean.face = self.face
        return model

    def values(self, x: Array, n: int) -> Array:
        if not self.sampled:
            return self.exact.values(x)
        return self._mean.with_means(x, self._mean.tally("limits", x, 0, n).mean)

    def rows(self, x: Array, n: int, evaluation: Evaluation | None = None) -> Rows:
        rows = self.exact.rows(x)
        if not self.sampled:
            return rows
        raw = self._raw(x, n) if evaluation is None else evaluation.details.raw
        table, spreads = self._own(raw.mean), self._own(self._spreads(raw))[:, 0]
        parts = self._mean.integrand.parts[1:]
        jumps = np.repeat([part.widths is not None for part in parts], [p.count for p in parts])
        shares = table[:, 0]
        is_indicator = np.abs(spreads**2 - shares * (1 - shares)) < 1e-9
        coarse = np.maximum(JUMP_GRAIN * spreads, INDICATOR_GRAIN * is_indicator) / n
        rows.values[self._which], rows.jacobian[self._which] = shares, table[:, 1:]
        rows.grain[self._which] = np.where(jumps, coarse, GRAIN * spreads / n**0.5)
        return rows

    def entered(self, x: Array, n: int) -> Array:
        if self.sampled and (fault := self._mean.tally("limits", x, 0, n).fault):
            raise NotFinite(f"{fault}; mend that, or start from a point where it is finite")
        return super().entered(x, n)

    def covariance(self, evaluation: Evaluation) -> Array | None:
        if not self.sampled:
            return None
        joint = evaluation.details.joint.covariance(self._mean.integrand.source.replicates > 0)
        kept = np.r_[np.ones(len(joint) - 1 - self._which.sum(), dtype=bool), self._which]
        covariance = np.zeros((len(kept), len(kept)))
        covariance[np.ix_(kept, kept)] = joint[1:, 1:]
        return covariance

    def prepare_flat(self, x: Array, n: int) -> int:
        """Give wide differences to rows that tiny ones leave flat. Returns the first sample."""
        mean = self._mean
        if not self.sampled:
            return n
        raw, first = self._raw(x, n), 0
        slopes = np.abs(self._own(raw.mean)) + self._own(self._spreads(raw))
        limits = np.array([self.exact.lower, self.exact.upper])[:, self._which]
        for number, part in enumerate(mean.integrand.parts[1:], 1):
            own, first = slice(first, first + part.count), first + part.count
            if not slopes[own, 1:].any(axis=1).all() and not part.jac:
                chances = np.minimum(limits[:, own], 1 - limits[:, own])
                n = max(n, FLAT_DRAWS, int(EVENTS / chances[chances > 0].min(initial=1)))
                self._widen(number, x, n)
        return n

    def _widen(self, part: int, x: Array, n: int) -> None:
        """Until the differences show a slope, if any do."""
        mean, first = self._mean, FIRST_WIDTH * self.exact.options.magnitude(x)
        n = mean.spare(MOST_WIDENINGS * mean.integrand.calls_per_gradient, n)
        for widths in np.outer(WIDER ** np.arange(MOST_WIDENINGS if n else 0), first):
            mean.widen(part, widths)
            if (tally := mean.probe("gradients", x, 0, n, part)) is None:
                break
            if (np.abs(tally.mean) * n**0.5 > VISIBLE * self._spreads(tally))[1:].any():
                return
        mean.widen(part, first)

    def errors(self, x: Array, n: int) -> Array:
        """The standard error of each row."""
        errors = np.zeros(len(self._which))
        if self.sampled:
            errors[self._which] = self._spreads(self._mean.tally("limits", x, 0, n)) / n**0.5
        return errors

    def is_sure(self, clash: Infeasible) -> bool:
        """Whether more draws could not make the problem feasible."""
        excess = np.abs(clash.rows.excess)
        broken = self._which & (excess > clash.rows.slack)
        errors = self.errors(clash.rows.x, clash.n)[broken]
        clear = clash.n >= SURE_DRAWS and (excess[broken] > SURE * errors).all()
        return bool(clear or not broken.any())

    def _restarts(self, n: int) -> bool:
        """A small sample is more likely to be at fault than the start."""
        return n >= SURE_DRAWS if self.sampled else super()._restarts(n)

    def _raw(self, x: Array, n: int) -> Tally:
        return self._mean.tally("gradients", x, 0, n).raw

    def _own(self, columns: Array) -> Array:
        """The constraints' part of a gradient's tally, with a row for each."""
        integrand = self._mean.integrand
        return columns.reshape(integrand.outputs, -1)[integrand.parts[0].count :]

    @staticmethod
    def _spreads(tally: Tally) -> Array:
        assert tally.scatter is not None
        return np.sqrt(np.abs(tally.scatter.diagonal()) / tally.count)
