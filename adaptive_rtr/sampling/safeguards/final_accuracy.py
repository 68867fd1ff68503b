"""The checks of an answer by its error bars. Each applies only to a decision to stop."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...accuracy.control import Check
from ...accuracy.limits import SampleLimits
from ...accuracy.noise import minimizer_error, noise, signal
from ...accuracy.rule import MAX_GROWTH, MIN_GROWTH
from ...accuracy.stopping import SAME_POINT
from ...core.bounds import variable_names
from ...core.decision import Decision
from ...core.objective import Array
from ...core.plateau import PLATEAU_REMARK, lower_point, on_plateau, scan_line
from ...core.radius import round_off
from ...core.state import State
from ...core.status import Status
from ..sample_average import SampleAverage
from .common import noiseless_variables, offers_answer, restarted

#: The most calls, for each draw, that a line scan takes. A budget must allow them.
SCAN_CALLS = 100
#: A sum over many draws may be off by this many times the round-off of a single value.
SUM_ROUND_OFF = 1e4
#: The step that is left may be this share of a standard error, and so adds 8% to the total error.
MAX_STEP_SHARE = 0.4
#: At a kink that step never shrinks, so the tolerance is tightened at most this many times.
MAX_TIGHTENINGS = 3

_UNDETERMINED = "The objective does not determine {}, so x_se is infinite there."
_NO_SCAN = (
    "The objective is level in {} at x, and the budget is too small to tell a minimum from a "
    "plateau."
)
_STEPS = (
    "The objective is level in {} at x and changes further away, as it does if fun rounds to whole "
    "numbers. For those, use minimize_simulation with integrality."
)
_UNTESTED_TOLERANCE = "Without x_se, x_se_tol cannot be tested."
_NO_NOISE = (
    "All draws agree on {}, but the budget is too small to look for rare events that would not."
)


@dataclass(frozen=True)
class Plateau(Check):
    """Scans along each variable whose standard error is infinite.

    If a lower point turns up, the run goes on from there. On a plateau it is no success.
    """

    average: SampleAverage

    def __call__(self, state: State, decision: Decision) -> Decision | None:
        if decision.x_se is None or not (flat := np.isinf(decision.x_se)).any():
            return None
        model, n = state.model, state.n_samples
        if self.average.draws_for_check(SCAN_CALLS * int(flat.sum()), n) < n:
            return decision.refused(_NO_SCAN.format(variable_names(flat)))
        value = partial(self.average.try_value, draws=range(n))
        # The model's own value may be an estimate, which the scans' values would not match.
        model = replace(model, evaluation=replace(model.evaluation, value=value(model.x)))
        tolerance = max(noise(model), SUM_ROUND_OFF * round_off(model.value))
        scans = [scan_line(value, model, axis, tolerance) for axis in np.eye(flat.size)[flat]]
        if (lower := lower_point(scans)) is not None:
            return restarted(state, decision, lower)
        if any(on_plateau(scans, all_flat=bool(flat.all()))):
            remark = PLATEAU_REMARK
        elif model.evaluation.smoothing is not None and any(scan.increases for scan in scans):
            remark = _STEPS  # a lower step may lie off the axes, where no scan goes
        else:
            return None
        refused = decision.refused(remark.format(variable_names(flat)))
        return replace(refused, x_se=np.where(flat, np.inf, minimizer_error(state.model)))


@dataclass
class EveryVariableSolved(Check):
    """Tests that each variable's Newton step is small beside its own standard error.

    The stopping test sums over variables, so the noise of others can hide one that is far from
    solved. The run then goes on, with a tighter limit on the decrease that is left.
    """

    average: SampleAverage
    _tightenings: int = 0

    def __call__(self, state: State, decision: Decision) -> Decision | None:
        if decision.x_se is None or decision.newton_step is None:
            return None
        model, n = state.model, state.n_samples
        allowed = MAX_STEP_SHARE * decision.x_se + SAME_POINT * model.options.magnitude(model.x)
        step_over_allowed = np.max(
            np.abs(decision.newton_step) / np.nan_to_num(allowed, nan=np.inf)
        )
        if step_over_allowed <= 1 or self._tightenings >= MAX_TIGHTENINGS:
            return None
        if self.average.draws_for_check(self.average.integrand.calls_per_gradient, n) < n:
            return None
        self._tightenings += 1
        # The decrease that would be left if the step were half of what is allowed.
        ftol = signal(model) / 2 / (2 * step_over_allowed) ** 2
        return decision.continued(ftol=min(state.ftol, ftol))


@dataclass(frozen=True)
class Tolerance(Check):
    """Compares the tested error bars with `x_se_tol`, and grows the sample if they are too wide.

    The target planned the sample from untested error bars, which may be wider or narrower.
    """

    limits: SampleLimits
    x_se_tol: Array | None

    def __call__(self, state: State, decision: Decision) -> Decision | None:
        if self.x_se_tol is None or not offers_answer(decision):
            return None
        if decision.stop is Status.BUDGET_LIMIT:
            return None
        asked, max_samples = np.isfinite(self.x_se_tol), self.limits.target.max_samples
        x_se = np.full(asked.size, np.nan) if decision.x_se is None else decision.x_se
        error_ratio = np.max(x_se[asked] / self.x_se_tol[asked], initial=0)
        if np.isnan(error_ratio):
            if self.limits.target.budget is not None:
                decision = replace(decision, stop=Status.BUDGET_LIMIT)
            return decision.refused(_UNTESTED_TOLERANCE)
        if error_ratio <= 1:
            is_converged = decision.stop is Status.CONVERGED
            return None if is_converged else replace(decision, stop=Status.CONVERGED)
        growth = min(error_ratio, max_samples) ** (2 / self.limits.objective.noise_decay)
        grown = self.limits.grown(state, decision, max(growth, MIN_GROWTH), "error above tolerance")
        if grown is not None:
            return grown
        at_limit = state.n_samples >= max_samples
        return replace(decision, stop=Status.SAMPLE_LIMIT if at_limit else Status.BUDGET_LIMIT)


@dataclass(frozen=True)
class ErrorsOfZero(Check):
    """Grows a sample that meets `x_se_tol` only because all its draws agree on a derivative.

    Such a sample may lack a rare event, and only the largest one allowed can show that. If the
    budget forbids that, the message says so.
    """

    limits: SampleLimits
    x_se_tol: Array | None

    def __call__(self, state: State, decision: Decision) -> Decision | None:
        model, n = state.model, state.n_samples
        if decision.stop not in (Status.CONVERGED, Status.BUDGET_LIMIT):
            return None
        if n >= self.limits.target.max_samples:
            return None
        x_se = minimizer_error(model) if decision.x_se is None else decision.x_se
        unproven = (x_se <= SAME_POINT * model.magnitude) & noiseless_variables(model, n)
        if self.x_se_tol is not None:
            unproven &= np.isfinite(self.x_se_tol)
        if not unproven.any():
            return None
        if decision.stop is Status.CONVERGED:
            grown = self.limits.grown(state, decision, MAX_GROWTH, "no noise seen")
            if grown is not None:
                return grown
        remark = _NO_NOISE.format(variable_names(unproven))
        return replace(decision, stop=Status.BUDGET_LIMIT).with_remark(remark)


class UndeterminedVariables(Check):
    """Names, in the message, the variables whose standard errors are infinite."""

    def __call__(self, state: State, decision: Decision) -> Decision | None:
        if decision.x_se is None or not (flat := np.isinf(decision.x_se)).any():
            return None
        return decision.with_remark(_UNDETERMINED.format(variable_names(flat)))
