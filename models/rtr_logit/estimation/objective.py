"""Minus the simulated log-likelihood, as an objective for the trust-region toolkit."""

import numpy as np

import adaptive_rtr as ar
from adaptive_rtr.compiled.lanes import WIDTH

from ..simulation.sample import KINDS, Sample
from ..simulation.simulator import Simulator
from .allocation import allocate, nearest_power_of_two
from .point import Point
from .settings import Settings
from .spreads import Spreads

FIRST_DRAWS = 32
#: Proposals are fitted again when this share of people have lost this much of their effective
#: draws. A few are enough: a proposal that misses skews the Hessian, and the halves do not show it.
#: The share doubles with each refit at one size, up to a limit, so as not to chase noise.
STALE_PEOPLE, MOST_STALE_PEOPLE, STALE_LOSS = 0.005, 0.3, 0.4


class SimulatedLikelihood(ar.Objective):
    """Its variables are the free parameters, and its sample size the draws for each person."""

    def __init__(
        self,
        simulator: Simulator,
        weights: np.ndarray,
        spreads: Spreads,
        units: np.ndarray,
        settings: Settings,
    ) -> None:
        """`units` are the sizes of comparable changes in the parameters."""
        self.simulator, self.weights, self.settings = simulator, weights, settings
        self.spreads, self.bounds, self.units = spreads, spreads.bounds, units
        kind = KINDS[settings.sampling]
        self.sample = Sample(simulator, kind, settings.seed, settings.draws or 0)
        self.noise_decay = self.sample.noise_decay
        #: The sample's size, and the last point accepted on it.
        self.size = 0
        self.current: Point | None = None
        self._counts = np.zeros(len(weights), dtype=int)
        self._fresh_efficiency: np.ndarray | None = None
        self._stale_people = STALE_PEOPLE
        self._mirrored_at_end = self._reopened = False

    def evaluate(self, x: np.ndarray, n: int) -> ar.Evaluation:
        parameters, free = self._parameters(x), self.bounds.free
        draws = self.sample.draws(self._counts)
        simulated = self.simulator.likelihood(parameters, draws, self.weights)
        self.work += int(self._counts.sum())
        point = Point(parameters, simulated, self._counts, self.weights, self.spreads)
        with np.errstate(all="ignore"):  # a wild trial point may overflow, and is then rejected
            errors = point.score_errors[:, free]
            return ar.Evaluation(
                value=-point.loglike,
                gradient=-point.gradient[free],
                hessian=-simulated.hessian[np.ix_(free, free)],
                gradient_covariance=errors.T @ errors if self.sample.dimensions else None,
                value_variance=point.loglike_se**2,
                details=point,
            )

    def differentiate(self, x: np.ndarray, n: int, evaluation: ar.Evaluation) -> ar.Evaluation:
        """One pass gave the derivatives already; this is where an accepted point is seen."""
        self.current = evaluation.details
        if self._fresh_efficiency is None:
            self._fresh_efficiency = evaluation.details.simulated.people.efficiency
        return evaluation

    def round_size(self, n: int) -> int:
        """Automatic draws are rounded person by person instead."""
        return n if self.settings.draws is None or n < WIDTH else int(nearest_power_of_two(n))

    def refresh(self, x: np.ndarray, n: int) -> np.ndarray | None:
        parameters = self._parameters(x)
        if n != self.size:
            self._resize(n)
            parameters = self._reopen(parameters)
        elif self._is_stale():
            self._stale_people = min(2 * self._stale_people, MOST_STALE_PEOPLE)
        elif self._ends_on_the_wrong_side(parameters):
            self._mirrored_at_end = True
        else:
            return None

        mirrored = self.spreads.negative_draws(parameters)
        parameters *= self.spreads.signs(mirrored)
        self.sample.mirror(mirrored)
        self.sample.adapt(parameters, n)
        self._fresh_efficiency = None
        return parameters[self.bounds.free]

    def _parameters(self, x: np.ndarray) -> np.ndarray:
        parameters = self.bounds.lower.copy()
        parameters[self.bounds.free] = x
        return parameters

    def _resize(self, n: int) -> None:
        self.size, self._stale_people = n, STALE_PEOPLE
        self._counts = np.full(len(self.weights), n)
        if self.settings.draws is None and self.current is not None and n > FIRST_DRAWS:
            cost = self.simulator.cost_per_draw
            self._counts = allocate(n, self.current, self.settings.accuracy, cost, self.noise_decay)
            self.sample.redraw()  # or those whose error happened to look small would keep it

    def _reopen(self, parameters: np.ndarray) -> np.ndarray:
        """Once is enough: a factor that collapses again is meant to."""
        if self.current is None or self._reopened:
            return parameters
        reopened = self.spreads.reopened(parameters, self.units)
        self._reopened = reopened is not None
        return parameters if reopened is None else reopened

    def _is_stale(self) -> bool:
        if not self.sample.adapts or self.current is None or self._fresh_efficiency is None:
            return False
        kept = self.current.simulated.people.efficiency / self._fresh_efficiency
        return bool((kept < 1 - STALE_LOSS).mean() > self._stale_people)

    def _ends_on_the_wrong_side(self, parameters: np.ndarray) -> bool:
        """On plain draws, `loglike` at the reported, positive spreads should give the fit's."""
        if self.size != self.settings.draws or self.sample.adapts or self._mirrored_at_end:
            return False
        return bool(self.spreads.negative_draws(parameters).any())
