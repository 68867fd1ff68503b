"""The controller of a black box: it sets the radius and the batch, and ends the run."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import final

import numpy as np

from ..core.bounds import variable_names
from ..core.controller import Conclusion, Controller
from ..core.decision import Decision
from ..core.objective import Array, Evaluation, details_of
from ..core.state import State
from ..core.status import Status
from .design import replications
from .error_bars import RegressionErrors
from .fit import Fit
from .objective import BlackBox
from .rule import Adjustment, retrospective
from .tuning import tuning_for

#: A rejected step cuts the radius by this factor. It is mild, since the cause may be noise.
REJECTION_FACTOR = 0.5
#: The model is then fitted anew, at the cost of a batch, once the radius is below this share of
#: the one that it was fitted at, or once the radius does not limit the step.
REFIT_BELOW = 0.3
#: A run has stalled when the region is this small beside x, where its points all but coincide.
SMALLEST_REGION = 1e-12
#: The search has settled if any of this many last batches shows it. One alone may fail by chance.
LAST_BATCHES = 3
#: A batch shows it if its squared gradient is below this many times the noise plus the misfit, and
#: its misfit below this many times the noise.
SETTLED_RATIO = 6.0
#: Standard errors below this share of the region are within the model's range, and trusted.
TRUSTED_ERROR_SHARE = 0.12
#: Above this share they never are. Between the two, they are trusted unless x has drifted.
UNTRUSTED_ERROR_SHARE = 0.3
#: x has drifted if it moved by this many standard errors, in root mean square over the variables,
#: during the second half of the budget.
MAX_DRIFT = 2.5
#: Selection takes over once this many fits, on the narrowest region, stay within one step,
#: and the lack of fit is above the noise.
STEADY_FITS = 3
#: A search comes no nearer to its limits if this many fits leave this share of what was missed.
STUCK_FITS, STUCK_SHARE = 5, 0.9

_UNRESOLVED = (
    "The calls show no clear curvature in {}: the function may be level there, a curved valley "
    "may go on, or x_scale may be far too small."
)
_NOT_SETTLED = "The search had not settled, so x_se may understate the error."


def _default_rule(state: State, batch: float) -> Adjustment:
    fit = details_of(state.model.evaluation, Fit)
    return retrospective(fit.diagnostics, tuning_for(fit.pairs))


@final
@dataclass
class BlackBoxController(Controller):
    """Adjusts the radius and the batch after each new fit, until the budget is spent."""

    black_box: BlackBox
    #: Whether the search ends once its steps come no nearer to the limits.
    may_give_up: bool = False
    #: Returns the adjustment after a new fit, given the state and the current batch.
    rule: Callable[[State, float], Adjustment] = _default_rule

    def __post_init__(self) -> None:
        #: The fit that the rule last saw.
        self._last_fit: Fit | None = None
        #: Whether a step has been taken with no calls left to test it.
        self._took_last_step = False
        #: The point at which half of the budget was spent.
        self._halfway_x = self.black_box.options.x0
        self._settled: deque[bool] = deque(maxlen=LAST_BATCHES)
        self._fits: deque[Fit] = deque(maxlen=max(STEADY_FITS, STUCK_FITS))
        self._first_count = self.black_box.calls.count

    def decide(self, state: State) -> Decision:
        fit, step = details_of(state.model.evaluation, Fit), state.last_step
        jump_to = None
        if fit is not self._last_fit:
            radius, reason = self._follow_rule(state, fit)
            refit = False
            if self.black_box.calls.pairs_left > fit.x.size:
                jump_to = fit.way_out
                if jump_to is None and radius < fit.radius:
                    jump_to = fit.lowest_call
        elif step.length == 0:
            radius, reason, refit = self.black_box.radius, "hold: no step is left", True
        else:
            radius, reason = state.radius, "narrow: step rejected"
            refit = step.length < radius or radius < REFIT_BELOW * fit.radius
        self.black_box.radius = radius
        notes = {
            "reason": reason,
            "batch": round(self.black_box.batch),
            "signal": fit.diagnostics.signal,
            "noise": fit.diagnostics.noise,
            "miss": fit.diagnostics.misfit,
        }
        if fit.pairs.have_seeds:
            notes["n_samples"] = replications(self.black_box.batch, fit.x.size)
        if (ending := self._ending(state, fit)) is not None:
            return replace(ending, notes=notes, radius=radius)
        if jump_to is not None:
            notes["reason"] = "move: a run elsewhere did far better"
            return Decision(notes=notes, radius=radius, restart_at=jump_to)
        return Decision(notes=notes, radius=radius, restart_at=state.model.x if refit else None)

    def decide_on_new_sample(self, state: State) -> Decision:
        return Decision(take_step=False)  # the rule must see the new fit first

    def evaluate_trial(self, state: State, x: Array) -> Evaluation:
        """Return the trial's value. Once the calls are spent, the model's own stands in."""
        model, self._took_last_step = state.model, not self.black_box.calls.pairs_left
        if self._took_last_step and not state.last_step.finite:  # it may fail as the last one did
            return Evaluation(value=math.nan)
        if self._took_last_step:
            return Evaluation(
                value=model.value + details_of(model.evaluation, Fit).untested_change(x)
            )
        return self.black_box.compare(x, model.evaluation)

    def next_radius(self, state: State, length: float, ratio: float, accepted: bool) -> float:
        """Return the radius, which after an accepted step is left for the rule to set."""
        return state.radius if accepted else REJECTION_FACTOR * state.radius

    def conclude(self, state: State, status: Status) -> Conclusion:
        fields = {
            "x_se": RegressionErrors(state.model).x_se,
            "fun_se": state.model.evaluation.value_variance**0.5,
        }
        return Conclusion(status, state.model, fields)

    def _follow_rule(self, state: State, fit: Fit) -> tuple[float, str]:
        """Set the next batch by the rule, and return the rule's radius and reason."""
        black_box, (signal, noise, misfit, *_) = self.black_box, fit.diagnostics
        if not self._took_last_step:
            is_stationary = signal < SETTLED_RATIO * (noise + misfit)
            self._settled.append(is_stationary and misfit < SETTLED_RATIO * noise)
        self._fits.append(fit)
        self._last_fit, adjustment = fit, self.rule(state, black_box.batch)
        largest = tuning_for(fit.pairs).batch_share * black_box.calls.count / 2
        black_box.batch = max(min(adjustment.batch * black_box.batch, largest), state.model.x.size)
        return fit.radius * adjustment.radius, adjustment.reason

    def _ending(self, state: State, fit: Fit) -> Decision | None:
        """Return the decision to stop, or None if the run goes on."""
        model, step, calls = state.model, state.last_step, self.black_box.calls
        errors = RegressionErrors(model)
        if 2 * calls.count <= self._first_count + calls.stage_end:
            self._halfway_x = model.x
        if state.diverged:
            return Decision(stop=Status.UNBOUNDED)
        if self.may_give_up and self._is_stuck():
            return Decision(stop=Status.INFEASIBLE)
        if self._has_steady_integers() or errors.are_negligible:
            return Decision(stop=Status.CONVERGED)
        if np.max(fit.local.region.extents / model.options.magnitude(model.x)) < SMALLEST_REGION:
            return Decision(stop=Status.STALLED if step.finite else Status.NOT_FINITE)
        was_rejected = state.progress.steps > 0 and not step.accepted
        if calls.pairs_left or not (self._took_last_step or was_rejected):
            return None

        if errors.unresolved.any():
            unresolved = fit.domain.mask.copy()
            unresolved[fit.domain.mask] = errors.unresolved
            remark = _UNRESOLVED.format(variable_names(unresolved))
            return Decision(stop=Status.BUDGET_LIMIT, remarks=(remark,))
        if not any(self._settled) or self._may_be_drifting(errors):
            return Decision(stop=Status.BUDGET_LIMIT, remarks=(_NOT_SETTLED,))
        return Decision(stop=Status.CONVERGED)

    def _has_steady_integers(self) -> bool:
        """Return whether the regression has told all that it can of the whole numbers."""
        integers, fits = self.black_box.domain.integers, list(self._fits)[-STEADY_FITS:]
        if not integers.any() or len(fits) < STEADY_FITS:
            return False
        moves = np.ptp([each.x[integers] for each in fits], axis=0)
        is_steady = bool(moves.max() <= 1) and all(each.is_narrowest for each in fits)
        return is_steady and fits[-1].diagnostics.misfit > fits[-1].diagnostics.noise

    def _is_stuck(self) -> bool:
        """Return whether the last fits all show limits that are out of reach, and no nearer."""
        if len(self._fits) < STUCK_FITS or any(each.can_meet_limits for each in self._fits):
            return False
        first, last = self._fits[0].excesses, self._fits[-1].excesses
        return bool((last.clip(min=0) >= STUCK_SHARE * first.clip(min=0)).all())

    def _may_be_drifting(self, errors: RegressionErrors) -> bool:
        """Return whether x may be following a curved valley, by steps each within the noise."""
        if not TRUSTED_ERROR_SHARE < errors.share_of_region < UNTRUSTED_ERROR_SHARE:
            return errors.share_of_region > TRUSTED_ERROR_SHARE
        x_se = np.where(errors.x_se > 0, errors.x_se, np.inf)
        return bool(np.mean(((errors.model.x - self._halfway_x) / x_se) ** 2) > MAX_DRIFT**2)
