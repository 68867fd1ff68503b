"""When a quasi-Newton run measures its Hessian, and on how many draws."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.model import Model
from ..core.objective import Array, Objective
from ..core.state import State
from .curvature import WIDEST, Measurement, evaluations_needed, with_hessian
from .noise import noise
from .rule import SampleState
from .solved import SAME_PLACE
from .target import Target

#: A measurement costs about this share of one evaluation, but uses at least so many draws.
COST_SHARE = 0.25
FEWEST_DRAWS = 512
#: It serves for all points within this many times the noise of its own.
NEAR = 100.0
CLOSE = 5.0
#: It is taken again, on this many times the draws, while it misses what more draws show by over
#: this share for each variable, or in all. Each try starts from the directions of the last.
MORE_DRAWS = 4
MISS = 0.12
MOST_MISS = 0.4
TRIES = 4
#: It takes the first of these shares of a budget that pays for so many draws, if either does.
BUDGET_SHARES = (0.1, 0.2)
FEWEST_AFFORDABLE = 6
#: A rough one costs this share of the final sample, and needs so many draws for each variable.
SURVEY_SHARE = 0.05
SURVEY_DRAWS = 10
#: A function of means soon bends, so its differences span only this many error bars.
NEARBY = 2.0


class _Taken(NamedTuple):
    model: Model
    hessian: Array | None
    #: The iteration at which it was taken, or None if the sample was already solved.
    iteration: int | None


@dataclass
class TrueHessian:
    objective: Objective
    target: Target
    #: Whether a subsample has the same curvature. That of a function of means has not.
    subsampled: bool = True

    def __post_init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._last: _Taken | None = None
        self._surveyed, self._size = 0, FEWEST_DRAWS if self.subsampled else math.inf

    def improve(self, state: State, view: SampleState) -> Model:
        """The model, with a measured Hessian in place of its secant matrix if one is due."""
        if not state.model.quasi_newton or state.model.limited_memory:
            return state.model
        if view.n_samples < view.max_samples:
            return self._survey(state, view) if view.signal < view.noise else state.model
        if not view.solved and (view.signal > NEAR * view.noise or self.is_current(state)):
            return state.model
        # One taken ahead of the last steps stands only if it led to the minimum at once.
        taken = self._last.iteration if self._last else None
        ahead = taken is not None and len(state.history) > taken + 1
        if not self.is_current(state, CLOSE if ahead else NEAR):
            self.measure(state, solved=view.solved)
        return self.model(state) or state.model

    def model(self, state: State) -> Model | None:
        """The model with the last measured Hessian, if there is one."""
        if self._last is None or self._last.hessian is None:
            return None
        return with_hessian(state.model, self._last.hessian)

    def is_current(self, state: State, near: float = NEAR) -> bool:
        """Whether the Hessian was measured near here, with the same bounds holding."""
        if self._last is None:
            return state.model.limited_memory
        model, then = state.model, self._last.model
        if (model.loosened.free & ~then.free).any() or not model.resembles(then):
            return False
        moved = model.x - then.x
        if np.all(np.abs(moved) <= SAME_PLACE * model.options.magnitude(model.x)):
            return True
        return abs(model.curvature(moved)) <= near * noise(model)

    def reserve(self, state: State) -> float:
        """The draws of a budget that are kept for measuring."""
        return self._allowance(state) if state.model.quasi_newton and self._last is None else 0.0

    def measure(self, state: State, solved: bool) -> None:
        model, n = state.model, state.n_samples
        size = max(self._size, COST_SHARE * n / evaluations_needed(model.x.size))
        hessian, tolerance = None, min(MISS * model.x.size**0.5, MOST_MISS)
        if self._last is not None and not model.resembles(self._last.model):
            self._last = None
        start = self.model(state) or model  # steps across kinks spoil a secant matrix
        for _ in range(TRIES):
            found = self._measure_on(state, size, start)
            if found is None or found.hessian is None:
                break
            again, hessian, self._size = hessian is not None, found.hessian, size
            if self.target.budget is not None or (size >= n and again):
                break
            more = self._usable(n, size * np.clip(model.x.size, 2, MORE_DRAWS))
            if found.miss(more) <= tolerance:
                break
            size, start = MORE_DRAWS * size, with_hessian(model, hessian)
        if hessian is None and self._last is not None:
            hessian = self._last.hessian
        self._last = _Taken(model.loosened, hessian, None if solved else len(state.history))

    def _survey(self, state: State, view: SampleState) -> Model:
        """Secant pairs are slow to find flat directions, and so the signal that lies in them."""
        dimension = state.model.x.size
        cheap = SURVEY_SHARE * view.max_samples / evaluations_needed(dimension)
        if self.target.excess_error is not None:  # the final size is planned from this Hessian
            cheap = max(cheap, FEWEST_DRAWS)
        size = int(min(view.n_samples, cheap))
        size *= self.subsampled or size == view.n_samples
        if size < max(SURVEY_DRAWS * dimension, 2 * self._surveyed):
            return state.model
        self._surveyed = size
        found = self._measure_on(state, size, state.model)
        if found is None or found.hessian is None:
            return state.model
        return with_hessian(state.model, found.hessian)

    def _measure_on(self, state: State, size: float, start: Model) -> Measurement | None:
        draws = self.target.draws_left(self.objective)
        if self.target.budget is not None:
            draws = min(draws, self._allowance(state))
            size = min(size, draws / _cost_per_draw(state))
            if size < FEWEST_AFFORDABLE:
                return None
        n = state.n_samples
        wide = self.subsampled or start.evaluation.smoothing is not None
        widest = WIDEST if wide else NEARBY * n ** (-self.objective.noise_decay / 2)
        return Measurement(self.objective, start, n, self._usable(n, size), draws, widest=widest)

    def _usable(self, n: int, size: float) -> int:
        return n if size >= n else min(n, self.objective.round_size(int(size)))

    def _allowance(self, state: State) -> float:
        budget = self.target.budget
        total = 0.0 if budget is None else budget.total / budget.per_draw
        least = FEWEST_AFFORDABLE * _cost_per_draw(state)
        return next((share * total for share in BUDGET_SHARES if share * total >= least), 0.0)


def _cost_per_draw(state: State) -> int:
    """Allows for every difference being tried at a second width."""
    return 2 * evaluations_needed(state.model.x.size)
