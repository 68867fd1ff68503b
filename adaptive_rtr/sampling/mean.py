"""The mean of an integrand over nested samples, as an `Objective`."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.checks import show
from ..core.objective import Array, Evaluation, Objective
from ..core.status import Halt, InputError, Status
from .checkpoint import Checkpoint, Request
from .chunks import pieces
from .integrand import Integrand
from .pool import Pool
from .tally import Tally

#: The function is called twice on this many draws, to see that it gives the same values.
REPEATED_DRAWS = 4


@dataclass
class SampleMean(Objective):
    integrand: Integrand
    pool: Pool
    chunk_size: int
    budget: float = math.inf
    checkpoint: Checkpoint | None = None

    def __post_init__(self) -> None:
        self.noise_decay = self.integrand.source.noise_decay

    def evaluate(self, x: Array, n: int) -> Evaluation:
        return _evaluation(self.tally("gradients", x, 0, n))

    def extend(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        known: Tally | None = evaluation.details
        if known is None:
            return self.evaluate(x, n)
        extended = _evaluation(known + self.tally("gradients", x, known.count, n))
        if evaluation.hessian is None or extended.fault:
            return extended
        added = self.tally("hessian", x, known.count, n)
        hessian = (known.count * evaluation.hessian + added.count * added.mean) / n
        return _with_hessian(extended, hessian, added.fault)

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        if self.integrand.hess is None or evaluation.hessian is not None or evaluation.fault:
            return evaluation
        tally = self.tally("hessian", x, 0, n)
        return _with_hessian(evaluation, tally.mean, tally.fault)

    def round_size(self, n: int) -> int:
        return self.integrand.source.round_size(max(n, 2), self.chunk_size)

    def tally(self, kind: str, x: Array, start: int, stop: int) -> Tally:
        """Sum one of the integrand's methods over some draws, unless the checkpoint has the sum."""
        calls = self.integrand.calls_per_gradient if kind == "gradients" else 1
        if self.work + calls * (stop - start) > self.budget:
            raise Halt(Status.BUDGET_LIMIT)
        request = Request(kind, tuple(x.tolist()), start, stop)
        tally = self.checkpoint.tallies.get(request) if self.checkpoint else None
        if tally is None:
            task = partial(getattr(self.integrand, kind), x)
            tally = self.pool.total(kind, task, pieces(start, stop, self.chunk_size))
            if self.checkpoint:
                self.checkpoint.add(request, tally)
        self.work += tally.work
        return tally

    def first_piece(self, request: Request) -> Tally:
        piece = pieces(request.start, request.stop, self.chunk_size)[0]
        return getattr(self.integrand, request.kind)(np.array(request.x), piece)

    def check_repeatable(self, x: Array) -> None:
        """Common draws mean nothing if the function or the sampler has other randomness."""
        request = Request(
            "values", tuple(x), 0, int(min(REPEATED_DRAWS, self.integrand.source.limit))
        )
        first, second = self.first_piece(request), self.first_piece(request)
        self.work += first.work + second.work
        if not np.allclose(first.mean, second.mean, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError(
                f"fun gave two results at x = {show(x)} on draws 0 to {first.count - 1} "
                f"(means {first.mean[0]} and {second.mean[0]}); take all randomness from the rng "
                "that the sampler or simulator is given"
            )


def _evaluation(tally: Tally) -> Evaluation:
    covariance = tally.covariance_of_mean()
    return Evaluation(
        value=math.nan if tally.fault else float(tally.mean[0]),
        gradient=tally.mean[1:],
        gradient_covariance=covariance[1:, 1:],
        value_variance=float(covariance[0, 0]),
        fault=tally.fault,
        details=tally,
    )


def _with_hessian(evaluation: Evaluation, hessian: Array, fault: str | None) -> Evaluation:
    """A Hessian of zeros is that of a piecewise linear integrand, and says nothing of its mean."""
    if fault:
        return replace(evaluation, hessian=hessian, fault=fault)
    return replace(evaluation, hessian=(hessian + hessian.T) / 2 if hessian.any() else None)
