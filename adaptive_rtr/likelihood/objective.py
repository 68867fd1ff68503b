"""Minus the simulated log-likelihood, as an objective for the trust region."""

import math
from typing import NamedTuple

import numpy as np

from ..compiled.lanes import WIDTH
from ..core.objective import Evaluation, Objective, Review
from . import passes, subsample
from .allocation import allocate, nearest_power_of_two
from .arrangement import Arrangement
from .kernel import Sums
from .mixture import plain_sample
from .nearby import Base
from .point import Point
from .problem import Likelihood, Settings
from .sample import KINDS, new_seed
from .targets import Excess
from .threads import Threads

FIRST_DRAWS = 32
#: Proposals are fitted again when this share of groups have lost this much of their effective
#: draws. So as not to chase noise, the share doubles with each refit at one size, and is larger
#: where a refit costs many passes, up to a limit.
STALE_GROUPS, MOST_STALE_GROUPS, STALE_LOSS = 0.01, 0.3, 0.4


class Trial(NamedTuple):
    """The details of an evaluation that has no Hessian yet."""

    sums: Sums
    #: The pass that they are from, if short steps may build on it.
    base: Base | None


class Details(NamedTuple):
    #: In the optimizer's arrangement. That of `excess` is in the user's parameters.
    point: Point
    excess: Excess


class SimulatedLikelihood(Objective):
    """Its variables are the free parameters, and its sample size the draws for each group."""

    def __init__(
        self,
        likelihood: Likelihood,
        settings: Settings,
        start: np.ndarray,
        n: int,
        threads: Threads,
    ) -> None:
        self.likelihood, self.settings, self.threads = likelihood, settings, threads
        self._seeds = np.random.default_rng(settings.seed)
        kind = KINDS[settings.sampling]
        self.sample = plain_sample(
            likelihood.kernel, kind, new_seed(self._seeds), settings.draws or 0
        )
        self.noise_decay = self.sample.noise_decay
        # Plain draws are those of other programs, and only a few of them carry any weight.
        self.arrangement = Arrangement.first(likelihood, may_rotate=self.sample.adapts)
        self._hessian_size = self.first_draws(likelihood) if self.sample.adapts else math.inf
        #: Each group's draws, over the sample size.
        self._shares = np.ones(len(likelihood.weights))
        #: Each group's effective share of draws, where the proposals were fitted.
        self._fresh_efficiency: np.ndarray | None = None
        self._base: Base | None = None
        self._refits, self._reopened = 0, False
        self.x0, self.x_scale = self._refit(start, n), likelihood.units[likelihood.bounds.free]

    @staticmethod
    def first_draws(likelihood: Likelihood) -> int:
        return FIRST_DRAWS

    @np.errstate(all="ignore")  # a wild trial point may overflow, and is then rejected
    def evaluate(self, x: np.ndarray, n: int) -> Evaluation:
        parameters, counts, base = self._parameters(x), self._counts(n), self._base
        if base is not None and base.serves(parameters, counts):
            sums, base = base.carried_to(parameters), base.left()
            self.work += int(base.few.sum())
        elif subsample.is_whole(self._hessian_size, n):
            return self._evaluation(self._details(parameters, n, None))
        else:
            sums = passes.sums(self.sample, parameters, counts, self.threads)
            self.work += int(counts.sum())
            units = self.arrangement.arranged.units
            base = Base(self.sample, units, parameters, counts, sums, self.threads)
        trial = Trial(sums, None if self.settings.draws else base)  # a set number is used in full
        return Evaluation(value=-float(self.likelihood.weights @ sums.loglike), details=trial)

    @np.errstate(all="ignore")
    def differentiate(self, x: np.ndarray, n: int, evaluation: Evaluation) -> Evaluation:
        if evaluation.gradient is not None:
            self._base = None
            return evaluation
        sums, self._base = evaluation.details
        return self._evaluation(self._refined(self._details(self._parameters(x), n, sums), n))

    def reconsider(self, x: np.ndarray, n: int, review: Review) -> np.ndarray | None:
        point, excess = review.evaluation.details
        parameters = point.parameters
        self.threads.watcher.iteration(lambda: _status(point, excess, review.n_samples))
        self._size_hessian(n, review, point)
        if n != review.n_samples:
            self._resize(excess, n)
            parameters = self._reopen(parameters)
        elif self._is_stale(point, n) or self._ends_on_the_wrong_side(point, n):
            self._refits += 1
        elif self._base is not None and not self._base.reaches(parameters):
            self._base = None
            return x
        else:
            return None
        return self._refit(parameters, n)

    def round_size(self, n: int) -> int:
        """Automatic draws are rounded group by group instead."""
        return n if self.settings.draws is None or n < WIDTH else int(nearest_power_of_two(n))

    @property
    def _stretch(self) -> np.ndarray:
        """Parameters over variables. A variable keeps its unit when the factor's rows change."""
        return self.arrangement.arranged.units / self.likelihood.units

    def _parameters(self, x: np.ndarray) -> np.ndarray:
        return self.likelihood.bounds.complete(x) * self._stretch

    def _counts(self, n: int) -> np.ndarray:
        return np.rint(n * self._shares).astype(int)

    def _size_hessian(self, n: int, review: Review, point: Point) -> None:
        self._hessian_size = subsample.after_step(self._hessian_size, n, review, point)

    def _details(self, parameters: np.ndarray, n: int, sums: Sums | None) -> Details:
        """`sums` are those on all the draws, unless the Hessian takes them all."""
        likelihood, counts = self.arrangement.arranged, self._counts(n)
        fewer = subsample.counts_of(self._hessian_size, n, counts)
        share = float(fewer.sum() / counts.sum())
        own, curvature = passes.curvature(
            self.sample, parameters, fewer, likelihood.weights, self.threads, jackknife=1 - share
        )
        self.work += int(fewer.sum())
        point = Point(likelihood, parameters, counts, sums or own, curvature, share)
        if self._fresh_efficiency is None:
            self._fresh_efficiency = point.sums.efficiency
        return self._judged(point)

    def _refined(self, details: Details, n: int) -> Details:
        while subsample.is_too_rough(details.point, details.excess, n, self.settings):
            details = self._with_finer_hessian(details.point, n)
        return details

    def _with_finer_hessian(self, point: Point, n: int) -> Details:
        """Pool it with one on as many new draws or, where that is most of them, take them all."""
        more = subsample.counts_of(self._hessian_size, n, point.counts)
        self._hessian_size *= math.inf if self.settings.draws else 2
        if subsample.is_whole(self._hessian_size, n):
            return self._details(point.parameters, n, point.sums)
        self.work += int(more.sum())
        sample = self.sample.reseeded(self._seeds)
        return self._judged(subsample.pooled(point, sample, more, self.threads))

    def _judged(self, point: Point) -> Details:
        return Details(point, Excess(self.arrangement.reported(point), self.settings.accuracy))

    def _evaluation(self, details: Details) -> Evaluation:
        point, free = details.point, self.likelihood.bounds.free
        stretch = self._stretch[free]
        errors = point.score_errors[:, free] * stretch
        return Evaluation(
            value=-point.loglike,
            gradient=-point.gradient[free] * stretch,
            hessian=-point.curvature.hessian[np.ix_(free, free)] * np.outer(stretch, stretch),
            gradient_covariance=errors.T @ errors if self.likelihood.kernel.dimensions else None,
            value_variance=point.loglike_se**2,
            negligible=self._negligible(details) if point.is_finite else 0.0,
            details=details,
        )

    def _negligible(self, details: Details) -> float:
        point, excess = details
        if excess.is_level_in_valley(point):
            return math.inf
        lost_in_noise = self.settings.draws is None and point.is_lost_in_noise
        return point.distance**2 if lost_in_noise and point.is_peak else 0.0

    def _refit(self, parameters: np.ndarray, n: int) -> np.ndarray:
        """Fit proposals and tidy the spreads. Return the variables that then mean this point."""
        sample = self.sample.adapted(parameters, n, self._seeds, self.threads)
        self.arrangement, parameters, rotation = self.arrangement.tidied(parameters)
        x = (parameters / self._stretch)[self.likelihood.bounds.free]
        kernel = self.arrangement.arranged.kernel
        self.sample = sample.rotated(kernel, self._parameters(x), rotation)
        self._fresh_efficiency = self._base = None
        return x

    def _resize(self, excess: Excess, n: int) -> None:
        self._refits, self._shares = 0, np.ones_like(self._shares)
        if self.settings.draws is None and n > FIRST_DRAWS:
            self._shares = allocate(n, excess, self.noise_decay) / n
            # Or those whose error happened to look small would keep it.
            self.sample = self.sample.reseeded(self._seeds)

    def _reopen(self, parameters: np.ndarray) -> np.ndarray:
        """For a factor that cannot be pivoted. One that collapses a second time is meant to."""
        if self._reopened or len(self.arrangement.order):
            return parameters
        reopened = self.likelihood.spreads.reopened(parameters, self.likelihood.units)
        self._reopened = reopened is not None
        return parameters if reopened is None else reopened

    def _is_stale(self, point: Point, n: int) -> bool:
        if not self.sample.adapts:
            return False
        kept = point.sums.efficiency / self._fresh_efficiency
        cost = max(self.sample.pilot_size(n) / (2 * n), 1)
        tolerated = min(STALE_GROUPS * cost * 2**self._refits, MOST_STALE_GROUPS)
        return bool((kept < 1 - STALE_LOSS).mean() > tolerated)

    def _ends_on_the_wrong_side(self, point: Point, n: int) -> bool:
        """On plain draws, the likelihood at the reported, positive spreads should be the fit's."""
        if n != self.settings.draws or self.sample.adapts or self._refits:
            return False
        return bool(self.likelihood.spreads.negative_draws(point.parameters).any())


def _status(point: Point, excess: Excess, n: int) -> str:
    text = f"llf {point.loglike:,.1f}, {point.distance:,.2f} s.e. to go"
    if not point.likelihood.kernel.dimensions:
        return text
    return f"{text}, {n:,} draws, error {max(excess.of_estimates, excess.planned):.1f}x target"
