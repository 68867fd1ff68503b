"""Minus the simulated log-likelihood, as an objective for the trust region."""

import numpy as np

from ..compiled.lanes import WIDTH
from ..core.objective import Evaluation, Objective, Review
from .allocation import allocate, nearest_power_of_two
from .point import Point
from .problem import Likelihood, Settings
from .progress import Watcher
from .sample import KINDS, Sample
from .simulator import Simulator

FIRST_DRAWS = 32
#: Proposals are fitted again when this share of groups have lost this much of their effective
#: draws. A few are enough: a proposal that misses skews the Hessian, and the halves do not show it.
#: The share doubles with each refit at one size, up to a limit, so as not to chase noise.
STALE_GROUPS, MOST_STALE_GROUPS, STALE_LOSS = 0.005, 0.3, 0.4


class SimulatedLikelihood(Objective):
    """Its variables are the free parameters, and its sample size the draws for each group."""

    def __init__(
        self,
        likelihood: Likelihood,
        settings: Settings,
        start: np.ndarray,
        n: int,
        watcher: Watcher,
    ) -> None:
        self.likelihood, self.settings = likelihood, settings
        self.simulator = Simulator(likelihood.kernel, settings.threads)
        kind = KINDS[settings.sampling]
        self.sample = Sample(self.simulator, kind, settings.seed, settings.draws or 0)
        self.noise_decay = self.sample.noise_decay
        self._shares = np.ones(len(likelihood.weights))
        self._refits, self._reopened = 0, False
        self._fresh_efficiency: np.ndarray | None = None
        self.start = self._refit(start, n)

    def evaluate(self, x: np.ndarray, n: int) -> Evaluation:
        likelihood, counts = self.likelihood, np.rint(n * self._shares).astype(int)
        parameters, free = likelihood.bounds.complete(x), likelihood.bounds.free
        draws = self.sample.draws(counts)
        simulated = self.simulator.likelihood(parameters, draws, likelihood.weights)
        self.work += int(counts.sum())
        point = Point(parameters, simulated, counts, likelihood)
        if self._fresh_efficiency is None:
            self._fresh_efficiency = simulated.people.efficiency
        with np.errstate(all="ignore"):  # a wild trial point may overflow, and is then rejected
            errors = point.score_errors[:, free]
            return Evaluation(
                value=-point.loglike,
                gradient=-point.gradient[free],
                hessian=-simulated.hessian[np.ix_(free, free)],
                gradient_covariance=errors.T @ errors if self.sample.dimensions else None,
                value_variance=point.loglike_se**2,
                negligible=point.negligible_gain(self.settings.accuracy),
                details=point,
            )

    def round_size(self, n: int) -> int:
        """Automatic draws are rounded group by group instead."""
        return n if self.settings.draws is None or n < WIDTH else int(nearest_power_of_two(n))

    def reconsider(self, x: np.ndarray, n: int, review: Review) -> np.ndarray | None:
        point: Point = review.evaluation.details
        parameters = point.parameters
        if n != review.n_samples:
            self._resize(point, n)
            parameters = self._reopen(parameters)
        elif self._is_stale(point) or self._ends_on_the_wrong_side(point, n):
            self._refits += 1
        else:
            return None
        return self._refit(parameters, n)[self.likelihood.bounds.free]

    def _refit(self, parameters: np.ndarray, n: int) -> np.ndarray:
        mirrored = self.likelihood.spreads.negative_draws(parameters)
        parameters = parameters * self.likelihood.spreads.signs(mirrored)
        self.sample.mirror(mirrored)
        self.sample.adapt(parameters, n)
        self._fresh_efficiency = None
        return parameters

    def _resize(self, point: Point, n: int) -> None:
        self._refits, self._shares = 0, np.ones_like(self._shares)
        if self.settings.draws is None and n > FIRST_DRAWS:
            cost = self.likelihood.kernel.cost
            self._shares = allocate(n, point, self.settings.accuracy, cost, self.noise_decay) / n
            self.sample.redraw()  # or those whose error happened to look small would keep it

    def _reopen(self, parameters: np.ndarray) -> np.ndarray:
        """Once is enough: a factor that collapses again is meant to."""
        if self._reopened:
            return parameters
        reopened = self.likelihood.spreads.reopened(parameters, self.likelihood.units)
        self._reopened = reopened is not None
        return parameters if reopened is None else reopened

    def _is_stale(self, point: Point) -> bool:
        if not self.sample.adapts:
            return False
        kept = point.simulated.people.efficiency / self._fresh_efficiency
        tolerated = min(STALE_GROUPS * 2**self._refits, MOST_STALE_GROUPS)
        return bool((kept < 1 - STALE_LOSS).mean() > tolerated)

    def _ends_on_the_wrong_side(self, point: Point, n: int) -> bool:
        """On plain draws, the likelihood at the reported, positive spreads should be the fit's."""
        if n != self.settings.draws or self.sample.adapts or self._refits:
            return False
        return bool(self.likelihood.spreads.negative_draws(point.parameters).any())
