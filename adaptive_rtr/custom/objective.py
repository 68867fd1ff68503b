"""The engine's objective, where a Hessian costs many gradients and the units change on the way.

With many parameters, steps go by the scores' outer product, corrected by the last few steps. The
Hessian is measured only where the run could end.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from ..core.objective import Evaluation, Review
from ..core.secant import Dense, bfgs
from ..likelihood import passes, subsample
from ..likelihood.kernel import Curvature, Sums
from ..likelihood.matrices import inverse, spectrum
from ..likelihood.objective import FIRST_DRAWS, Details, SimulatedLikelihood
from ..likelihood.point import Point
from ..likelihood.problem import Likelihood
from .block import FIRST_STEP
from .kernel import CustomKernel
from .survey import Survey
from .verdict import CustomExcess

#: Up to so many parameters, or where a Hessian takes so few rows × draws, every point gets one.
FEW_PARAMETERS, FEW_VALUES = 6, 3e6
#: So does a fit with fewer groups for each parameter than this, whose outer product is poor.
GROUPS_A_PARAMETER = 3
#: The first sample of any other fit, for each of one or two latents.
FEW_DRAWS = 8
#: Proposals are stale once the noise has grown so many times, and is this share of the signal.
NOISIER, MATTERS = 8.0, 0.01
#: Added to the outer product, in natural units, for a parameter that has no effect yet.
RIDGE = 1e-8
#: The steps whose changes of gradient correct the outer product.
MEMORY = 8
#: In squared standard errors a parameter: the Hessian is measured this near the optimum, and
#: then serves this far off.
NEAR, SERVES = 0.005, 0.02
#: Units are found again after a move of this many, or a change of steepness by this factor.
STALE_UNITS, STEEPER = 0.5, 8.0
#: Differences are lengthened by up to this factor. More would let a bent valley seem curved.
MOST_STRETCH = 50.0
#: The units may shrink this far, and the loop must not take a step for negligible when they do.
SHRINKAGE = 1e-12
#: A gain in log-likelihood that is not worth a step.
NEGLIGIBLE = 1e-10
#: With a unit diagonal, curvature of less than this may be the error of the differences.
ROUGHNESS = 1e-4


class CustomLikelihood(SimulatedLikelihood):
    def __init__(self, *arguments: Any) -> None:
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=MEMORY)
        self._measured: Point | None = None
        self._before: Point | None = None
        #: The root of the Hessian's diagonal, at each point since the units were found.
        self._steepness: list[np.ndarray] = []
        super().__init__(*arguments)
        self._surveyed = self._parameters(self.x0)
        self.x_scale = self.x_scale * SHRINKAGE
        self._is_cheap = _has_cheap_hessian(self.likelihood)

    @staticmethod
    def first_draws(likelihood: Likelihood) -> int:
        if likelihood.kernel.dimensions in (1, 2) and not _has_cheap_hessian(likelihood):
            return FEW_DRAWS * likelihood.kernel.dimensions
        return FIRST_DRAWS

    @np.errstate(all="ignore")
    def evaluate(self, x: np.ndarray, n: int) -> Evaluation:
        counts = self._counts(n)
        sums = passes.sums(self.sample, self._parameters(x), counts, self.threads, order=0)
        self.work += int(counts.sum())
        value = -float(self.likelihood.weights @ sums.loglike)
        fault = None if np.isfinite(value) else self._kernel.faults.get("latest")
        return Evaluation(value=value, fault=fault)

    @np.errstate(all="ignore")
    def differentiate(self, x: np.ndarray, n: int, evaluation: Evaluation) -> Evaluation:
        parameters, free = self._parameters(x), self.likelihood.bounds.free
        self._find_units(parameters)
        if self._is_cheap and subsample.is_whole(self._hessian_size, n):
            details = self._details(parameters, n, None)
        else:
            sums = passes.sums(self.sample, parameters, self._counts(n), self.threads)
            details = self._from_gradient(parameters, n, sums)
        if details.point.is_finite:
            self._stretch_differences(details.point)
            self._steepness.append(np.abs(details.point.curvature.hessian.diagonal()) ** 0.5)
        return replace(self._evaluation(details), axes=np.diag(self.likelihood.units[free]))

    def _from_gradient(self, parameters: np.ndarray, n: int, sums: Sums) -> Details:
        point = self._before = self._modelled(parameters, n, sums)
        if self._fresh_efficiency is None:
            self._fresh_efficiency = sums.efficiency
        details = self._judged(point)
        if not (self._is_cheap or self._could_end(details, n)):
            return details
        known = self._measured
        if known is None or self._is_cheap or not _serves(known, parameters):
            details = self._details(parameters, n, sums)
            self._measured = known = details.point
            self._pairs.clear()
        share = min(known.curvature_share * known.counts.sum() / point.counts.sum(), 1.0)
        point = replace(point, curvature=known.curvature, curvature_share=share)
        details = self._refined(self._judged(point), n)
        self._measured = replace(details.point, parameters=known.parameters)
        return details

    def _could_end(self, details: Details, n: int) -> bool:
        (point, excess), settings = details, self.settings
        if not point.is_finite or _left(point) > max(NEAR * len(point.parameters), point.noise):
            return False
        enough = settings.draws is None and excess.planned <= 1
        return (
            enough
            or n >= (settings.draws or settings.max_draws)
            or not self.sample.kernel.dimensions
        )

    def _modelled(self, parameters: np.ndarray, n: int, sums: Sums) -> Point:
        weights, before, known = self.likelihood.weights, self._before, self._measured
        gradient = weights @ sums.score
        if before is not None and np.isfinite(gradient).all():
            self._pairs.append((parameters - before.parameters, before.gradient - gradient))
        centred = sums.score - gradient / weights.sum()
        information = centred.T * weights @ centred
        if known is not None and known.is_peak:
            information = -known.curvature.hessian
        information = information + np.diag(RIDGE / self.likelihood.units**2)
        secant = Dense(bfgs, information)
        for pair in self._pairs:
            secant = secant.updated(*pair)
        curvature = Curvature(-secant.matrix, np.zeros((0, *information.shape)))
        return Point(self.likelihood, parameters, self._counts(n), sums, curvature, 1.0)

    def _find_units(self, parameters: np.ndarray) -> None:
        units = self.likelihood.units
        moved = (np.abs(parameters - self._surveyed) > STALE_UNITS * units).any()
        first, latest = np.array(self._steepness or [0 * units])[[0, -1]]
        if moved or ((latest > STEEPER * first) | (first > STEEPER * latest)).any():
            units, self._surveyed = self._survey.units(parameters, units), parameters
            self._steepness = []
            self._use(replace(self._kernel, units=units))
            self._least_noise = 0.0  # after so long a move, any noise may be the proposals'

    def _stretch_differences(self, point: Point) -> None:
        """Or round-off would swamp the curvature between columns that are nearly alike."""
        kept, stretch = point.estimated, np.eye(len(point.parameters))
        values, vectors, sizes = spectrum(point.curvature.hessian, kept)
        lengths = np.abs(values).clip(MOST_STRETCH**-2, 1) ** -0.5
        natural = sizes * self.likelihood.units[kept]
        stretch[np.ix_(kept, kept)] = vectors * lengths @ vectors.T * natural / natural[:, None]
        self._use(replace(self._kernel, stretch=stretch))

    def _use(self, kernel: CustomKernel) -> None:
        self.likelihood = replace(self.likelihood, kernel=kernel, units=kernel.units)
        self.arrangement = replace(self.arrangement, likelihood=self.likelihood)
        self.sample = replace(self.sample, kernel=kernel)

    def _refit(self, parameters: np.ndarray, n: int) -> np.ndarray:
        self._before = None  # no pair spans two samples
        self._least_noise = math.inf
        return super()._refit(parameters, n)

    def _is_stale(self, point: Point, n: int) -> bool:
        """The pull cannot follow a change of spread, which may leave the weights even."""
        self._least_noise = min(self._least_noise, point.noise)
        noisy = point.noise > max(NOISIER * self._least_noise, MATTERS * point.distance**2)
        return (noisy and self.sample.adapts) or super()._is_stale(point, n)

    def _size_hessian(self, n: int, review: Review, point: Point) -> None:
        """It grows only for the sake of the standard errors."""

    def _judged(self, point: Point) -> Details:
        return Details(point, CustomExcess(point, self.settings.accuracy))

    def _negligible(self, details: Details) -> float:
        point = details.point
        if cast(CustomExcess, details.excess).unidentified.any():  # steps would wander for ever
            scores = point.sums.score
            information = scores.T * self.likelihood.weights @ scores
            information += np.diag(ROUGHNESS * information.diagonal())
            if point.gradient @ inverse(information, point.estimated) @ point.gradient < SERVES:
                return math.inf
        if spectrum(-point.curvature.hessian, point.estimated)[0].min(initial=0) < -ROUGHNESS:
            return 0.0
        blur = point.sums.score.size * FIRST_STEP**2  # what the differences' bias could promise
        return max(super()._negligible(details), NEGLIGIBLE + blur)

    @property
    def _kernel(self) -> CustomKernel:
        return cast(CustomKernel, self.likelihood.kernel)

    @cached_property
    def _survey(self) -> Survey:
        kernel = self._kernel
        return Survey(kernel.calls, kernel.table, kernel.dimensions, kernel.bounds)


def _has_cheap_hessian(likelihood: Likelihood) -> bool:
    kernel, size = cast(CustomKernel, likelihood.kernel), int(likelihood.bounds.free.sum())
    values = size**2 / 2 * len(kernel.table) * (FIRST_DRAWS if kernel.dimensions else 1)
    few_groups = len(kernel.table.sizes) < GROUPS_A_PARAMETER * size
    return size <= FEW_PARAMETERS or values < FEW_VALUES or few_groups


def _left(point: Point) -> float:
    """The squared distance to the optimum, over the parameters that no bound holds back."""
    free = point.likelihood.bounds.movable(point.parameters, point.gradient)
    return float(point.gradient @ inverse(-point.curvature.hessian, free) @ point.gradient)


def _serves(measured: Point, parameters: np.ndarray) -> bool:
    step = parameters - measured.parameters
    return bool(abs(step @ measured.curvature.hessian @ step) < SERVES * len(step))
