"""Minus the simulated log-likelihood, as an objective for the trust-region toolkit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import adaptive_rtr as ar

from .. import limits
from ..kernel.lanes import WIDTH
from ..kernel.layout import CENSORED
from ..simulation.sample import KINDS, Sample
from ..simulation.simulator import Simulated, Simulator
from .point import Point
from .settings import Settings
from .spreads import Spreads

FIRST_DRAWS = 32
#: For a model with nothing left to estimate.
EVALUATION_DRAWS = 4096
#: Proposals are fitted again when people's effective draws have typically fallen by this factor.
STALE = 0.8
#: With a set number of draws, users compare digits with other programs, so the last sample is
#: solved until this little log-likelihood is left. A censored coefficient's kinks allow less.
POLISH, KINKED_POLISH = 1e-7, 1e-3
#: A person's error is one noisy reading, so this share of the average is added to it.
ERROR_FLOOR = 0.3
MOST_FAVOURED = 32
#: Errors further above their tolerance than this are too rough to plan the last sample by.
TRUSTED_EXCESS = 4.0


@dataclass(frozen=True)
class Run:
    """Where one run of the trust region ended."""

    point: Point
    status: ar.Status
    history: pd.DataFrame
    #: The last sample's size, and how fast more draws would lower the variance.
    draws: int
    noise_decay: float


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
        self._size = 0
        self._counts = np.zeros(len(weights), dtype=int)
        self._current: Point | None = None
        self._fresh_efficiency: float | None = None
        self._mirrored_at_end = self._reopened = False

    def maximize(self, start: np.ndarray, callback: Callable[..., None] | None = None) -> Run:
        settings, free = self.settings, self.bounds.free
        start = self.bounds.clip(start)
        if not free.any():
            self.refresh(start[free], settings.draws or min(settings.max_draws, EVALUATION_DRAWS))
            return self._run(self._point(start), ar.Status.CONVERGED, pd.DataFrame())

        stopping: dict[str, Any]
        if not self.sample.dimensions:
            stopping = {"max_samples": FIRST_DRAWS, "sample_rule": "fixed"}
        elif settings.draws is None:
            stopping = {
                "max_samples": settings.max_draws,
                "excess_error": self._excess_error,
            }
        else:
            kinked = CENSORED in self.simulator.mixing.link
            stopping = {"max_samples": settings.draws, "ftol": KINKED_POLISH if kinked else POLISH}
        if np.isfinite([self.bounds.lower[free], self.bounds.upper[free]]).any():
            stopping["bounds"] = np.column_stack([self.bounds.lower, self.bounds.upper])[free]
        result = ar.minimize_objective(
            self,
            start[free],
            initial_samples=min(FIRST_DRAWS, stopping["max_samples"]),
            x_scale=self.units[free],
            maxiter=settings.maxiter,
            callback=callback,
            **{"sample_rule": settings.sample_rule} | stopping,
        )
        if result.status.name == "INTERRUPTED":
            raise KeyboardInterrupt
        return self._run(result.evaluation.details, result.status, result.history)

    def _run(self, point: Point, status: ar.Status, history: pd.DataFrame) -> Run:
        """Report spreads as positive: a mirrored sample would give just the same point."""
        signs = self.spreads.signs(self.spreads.negative_draws(point.parameters))
        people = point.simulated.people
        people = people._replace(score=people.score * signs, score_error=people.score_error * signs)
        both = np.outer(signs, signs)
        simulated = Simulated(
            people, point.simulated.hessian * both, point.simulated.hessian_errors * both
        )
        point = replace(point, parameters=point.parameters * signs, simulated=simulated)
        draws = self._size if self.sample.dimensions else 0
        return Run(point, status, history, draws, self.noise_decay)

    def _point(self, parameters: np.ndarray) -> Point:
        draws = self.sample.draws(self._counts)
        simulated = self.simulator.likelihood(parameters, draws, self.weights)
        self.work += int(self._counts.sum())
        estimated = self.bounds.inside(parameters)
        return Point(
            parameters, simulated, self._counts, self.weights, estimated, self.spreads.diagonal
        )

    def evaluate(self, x: np.ndarray, n: int) -> ar.Evaluation:
        point, free = self._point(self._parameters(x)), self.bounds.free
        with np.errstate(all="ignore"):  # a wild trial point may overflow, and is then rejected
            errors = point.score_errors[:, free]
            return ar.Evaluation(
                value=-point.loglike,
                gradient=-(self.weights @ point.simulated.people.score)[free],
                hessian=-point.simulated.hessian[np.ix_(free, free)],
                gradient_covariance=errors.T @ errors if self.sample.dimensions else None,
                value_variance=point.loglike_se**2,
                details=point,
            )

    def differentiate(self, x: np.ndarray, n: int, evaluation: ar.Evaluation) -> ar.Evaluation:
        """One pass gave the derivatives already; this is where an accepted point is seen."""
        self._current = evaluation.details
        if self._fresh_efficiency is None:
            self._fresh_efficiency = _efficiency(evaluation.details)
        return evaluation

    def round_size(self, n: int) -> int:
        """Sobol points are most even in powers of two. Shared-out draws are rounded one by one."""
        if self.settings.draws is None or n < WIDTH:
            return n
        size = int(_nearest_power_of_two(n))
        if 2 * size <= self.settings.draws:
            return size
        # So near the last size, a sample costs as much as that one: stop further off, or go there.
        stopover = int(_nearest_power_of_two(self.settings.draws / 4))
        return stopover if stopover >= 4 * self._size else self.settings.draws

    def refresh(self, x: np.ndarray, n: int) -> np.ndarray | None:
        parameters = self._parameters(x)
        resized = n != self._size
        # On the same points, sd and −sd are different optima, and others report the positive one.
        wrong_side = n == self.settings.draws and not self._mirrored_at_end and not resized
        wrong_side &= not self.sample.adapts and bool(self.spreads.negative_draws(parameters).any())
        if not (resized or wrong_side or self._is_stale()):
            return None

        self._mirrored_at_end |= wrong_side
        if resized and self._current is not None and not self._reopened:
            reopened = self.spreads.reopened(parameters, self.units)
            if reopened is not None:
                parameters, self._reopened = reopened, True
        if resized:
            self._counts, self._size = self._allocate(n), n
        if resized and self._shares_out:  # or those whose error happened to look small keep it
            self.sample.redraw()
        self._fresh_efficiency = None
        mirrored = self.spreads.negative_draws(parameters)
        parameters *= self.spreads.signs(mirrored)
        self.sample.mirror(mirrored)
        self.sample.adapt(parameters, n)
        return parameters[self.bounds.free]

    @property
    def _shares_out(self) -> bool:
        return self.settings.draws is None

    def _excess_error(self, evaluation: ar.Evaluation) -> float:
        return min(evaluation.details.excess_error(self.settings.accuracy), TRUSTED_EXCESS)

    def _parameters(self, x: np.ndarray) -> np.ndarray:
        parameters = self.bounds.lower.copy()
        parameters[self.bounds.free] = x
        return parameters

    def _is_stale(self) -> bool:
        if not self.sample.adapts or self._current is None or self._fresh_efficiency is None:
            return False
        return _efficiency(self._current) < STALE * self._fresh_efficiency

    def _allocate(self, n: int) -> np.ndarray:
        """Each person's draws: the least variance for the work of giving n to everyone."""
        if not self._shares_out or self._current is None or n <= FIRST_DRAWS:
            return np.full(len(self.weights), n)
        shares = self._current.excess_shares(self.settings.accuracy)
        urgency = shares.sum(axis=0)
        variance = shares @ urgency * self._current.counts**self.noise_decay
        variance += ERROR_FLOOR * variance.mean() + 1e-300
        cost = self.simulator.cost_per_draw
        favour = (variance / cost) ** (1 / (1 + self.noise_decay))
        favour = np.minimum(favour * cost.sum() / (favour @ cost), MOST_FAVOURED)
        return np.clip(_nearest_power_of_two(n * favour), WIDTH, limits.DRAWS).astype(int)


def _nearest_power_of_two(n: Any) -> Any:
    return 2 ** np.round(np.log2(n))


def _efficiency(point: Point) -> float:
    return float(np.exp(np.log(point.simulated.people.efficiency).mean()))
