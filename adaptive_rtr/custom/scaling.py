"""The scales of the parameters of a function whose form is unknown, from how its rows respond.

The minimizers' search for scales looks for the step over which an objective stays nearly linear,
since an objective has no natural size. A log-likelihood has one, so this search goes by the effect.
"""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..likelihood.point import Point
from ..likelihood.problem import Likelihood
from .kernel import DifferencedKernel
from .probe import PROBE_STEP, Probe

#: A step's effect is near enough to the one wanted within this factor. Scales need not be exact.
EFFECT_TOLERANCE = 3
#: One try changes the step by at most this factor, since the effect may be far from linear.
LARGEST_STEP_FACTOR = 100.0
#: With this many tries, the search can cross some twenty orders of magnitude.
MOST_TRIES = 12
#: The scales are found again once a parameter has moved by this many of them.
RESCALING_DISTANCE = 0.5
#: Or once the root of a diagonal entry of the Hessian has changed by this factor.
RESCALING_FACTOR = 8.0


@np.errstate(all="ignore")  # a step may have no effect, or overflow
def find_scales(probe: Probe, parameters: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return each parameter's scale, found by a search along that parameter.

    A step of `PROBE_STEP` scales changes the rows' log-likelihoods by `PROBE_STEP` times their
    root mean square, or times 1 if that is more. A parameter that has no effect at this point keeps
    its guess.
    """
    bounds, values = probe.bounds, probe.values(parameters)
    finite_values = values[np.isfinite(values)]
    wanted = PROBE_STEP * np.sqrt(np.mean(np.append(finite_values, 1) ** 2)).clip(min=1)
    scales, slopes = guesses.copy(), probe.slopes(parameters)
    for index in np.flatnonzero(bounds.free).tolist():
        guess = guesses[index]
        if slopes is not None:  # the linear effect confirms the guess, or improves it
            effect = PROBE_STEP * guess * probe.typical(slopes[index][np.isfinite(values)])
            if _is_near(effect, wanted):
                continue
            if not effect and not _effect(probe, parameters, values, index, PROBE_STEP * guess):
                continue  # with exact derivatives, round-off cannot have hidden an effect
            guess *= _factor(effect, wanted) if 0 < effect < np.inf else 1
        step = _step_with_effect(probe, parameters, values, index, guess, wanted)
        scales[index] = guesses[index] if step is None else step / PROBE_STEP
    return np.minimum(scales, np.where(bounds.free, bounds.upper - bounds.lower, np.inf))


def _step_with_effect(
    probe: Probe,
    parameters: np.ndarray,
    values: np.ndarray,
    index: int,
    guess: float,
    wanted: float,
) -> float | None:
    """The step in one parameter with the wanted effect: by secant steps, and then by bisection."""
    step, too_short, too_long, has_effect = PROBE_STEP * guess, 0.0, np.inf, False
    for _ in range(MOST_TRIES):
        effect = _effect(probe, parameters, values, index, step)
        has_effect |= bool(0 < effect < np.inf)
        if _is_near(effect, wanted) or too_long < EFFECT_TOLERANCE * too_short:
            return step if has_effect else None
        too_short, too_long = (step, too_long) if effect < wanted else (too_short, step)
        if 0 < too_short < too_long < np.inf:
            step = np.sqrt(too_short * too_long)
        else:
            step = step * _factor(effect, wanted)
    return None


def _is_near(effect: float, wanted: float) -> bool:
    return bool(wanted / EFFECT_TOLERANCE < effect < EFFECT_TOLERANCE * wanted)


def _factor(effect: float, wanted: float) -> float:
    """The factor on a step that would give it the wanted effect, were the effect linear."""
    return np.clip(wanted / effect, 1 / LARGEST_STEP_FACTOR, LARGEST_STEP_FACTOR)


def _effect(
    probe: Probe, parameters: np.ndarray, values: np.ndarray, index: int, step: float
) -> np.float64:
    """The typical change in the rows, on the side where that is larger."""
    effects = []
    for move in np.outer([step, -step], np.arange(len(parameters)) == index):
        moved = probe.trial_values(probe.bounds.project(parameters + move))
        effects.append(probe.typical((moved - values)[np.isfinite(values)]))
    return np.nan_to_num(effects, nan=np.inf).max()


class SearchedScaling:
    """Scales that are found again as the run moves."""

    varies = True

    def __init__(self, probe: Probe) -> None:
        self._probe = probe
        #: The parameters at which the scales were found.
        self._found_at: np.ndarray | None = None
        #: The root of the Hessian's diagonal at the first point since then, and at the latest.
        self._root_curvatures: list[np.ndarray] = []

    def before_derivatives(self, likelihood: Likelihood, parameters: np.ndarray) -> Likelihood:
        if self._found_at is None:
            self._found_at = parameters
        distance = np.abs(parameters - self._found_at)
        has_moved = (distance > RESCALING_DISTANCE * likelihood.scales).any()
        if not (has_moved or self._curvature_has_changed()):
            return likelihood
        self._found_at, self._root_curvatures = parameters, []
        return replace(likelihood, scales=find_scales(self._probe, parameters, likelihood.scales))

    def after_derivatives(self, likelihood: Likelihood, point: Point) -> Likelihood:
        if point.is_finite:
            latest = np.abs(point.curvature.hessian.diagonal()) ** 0.5
            self._root_curvatures = [*self._root_curvatures[:1], latest]
        return likelihood

    def groups_changed(self) -> None:
        self._root_curvatures = []

    def stored(self, likelihood: Likelihood) -> dict[str, Any]:
        plain = {"surveyed": self._found_at, "steepness": self._root_curvatures}
        return {"plain": plain, "units": likelihood.scales}

    def restore(self, likelihood: Likelihood, stored: dict[str, Any]) -> Likelihood:
        self._found_at = stored["plain"]["surveyed"]
        self._root_curvatures = stored["plain"]["steepness"]
        return replace(likelihood, scales=stored["units"])

    def _curvature_has_changed(self) -> bool:
        if not self._root_curvatures:
            return False
        first, latest = self._root_curvatures[0], self._root_curvatures[-1]
        return bool(
            ((latest > RESCALING_FACTOR * first) | (first > RESCALING_FACTOR * latest)).any()
        )


class DifferenceScaling(SearchedScaling):
    """The same, and with the scales the steps of a `DifferencedKernel`."""

    def before_derivatives(self, likelihood: Likelihood, parameters: np.ndarray) -> Likelihood:
        rescaled = super().before_derivatives(likelihood, parameters)
        return likelihood if rescaled is likelihood else with_scales(likelihood, rescaled.scales)

    def after_derivatives(self, likelihood: Likelihood, point: Point) -> Likelihood:
        likelihood = super().after_derivatives(likelihood, point)
        if not point.is_finite:
            return likelihood
        kernel = _kernel(likelihood).with_steps_for(point.curvature.hessian, point.estimated)
        return replace(likelihood, kernel=kernel)

    def stored(self, likelihood: Likelihood) -> dict[str, Any]:
        return super().stored(likelihood) | {"stretch": _kernel(likelihood).stretch}

    def restore(self, likelihood: Likelihood, stored: dict[str, Any]) -> Likelihood:
        likelihood = with_scales(likelihood, super().restore(likelihood, stored).scales)
        return replace(likelihood, kernel=replace(_kernel(likelihood), stretch=stored["stretch"]))


def with_scales(likelihood: Likelihood, scales: np.ndarray) -> Likelihood:
    """Return the likelihood with other scales, which a differenced kernel also steps by."""
    kernel = likelihood.kernel
    if isinstance(kernel, DifferencedKernel):
        kernel = replace(kernel, scales=scales)
    return replace(likelihood, kernel=kernel, scales=scales)


def _kernel(likelihood: Likelihood) -> DifferencedKernel:
    return cast(DifferencedKernel, likelihood.kernel)
