"""Estimates at the answer from fresh runs, which had no part in choosing it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.objective import Array
from ..core.status import Status
from .calls import Calls
from .fit import Fit
from .means import Means, excesses
from .outputs import Limit
from .pairs import Pairs

#: The share of the budget for fresh runs, and their least number. They only report, so get little.
VALIDATION_SHARE, FEWEST_FRESH_RUNS = 0.08, 6
#: A limit holds if the runs show that at this risk.
LIMIT_RISK = 0.05
#: On a limit, the runs are made in rounds that end at these shares of them. Each corrects x.
ROUNDS = (0.15, 0.4, 1.0)
#: A round is left out once x has moved so far from it that a limit's output has changed by this
#: many of the round's standard errors. The model might err by more than the round is worth.
FARTHEST_ROUND = 4.0
#: The margin is wider by this share, so that round-off leaves it whole.
SPARE_MARGIN = 0.01
#: The change that the model predicts for the last correction is taken to err by this share.
CORRECTION_ERROR = 0.25

ALL_FRESH_RUNS_FAILED = "Every fresh run at x failed."
NO_FRESH_RUNS = "fun comes from the runs that chose x, and so may flatter it."


class Estimates(NamedTuple):
    """A point in the user's variables, with each output's mean and each limit's excess."""

    x: Array
    means: Means
    excesses: Means


def fresh_runs(calls: Calls, x: Array, n_pairs: int) -> Array:
    """Return replications × outputs at a point in the user's variables."""
    plan = Pairs.planned(x, np.zeros((n_pairs, x.size)), calls.seeds_of(calls.new_blocks(n_pairs)))
    outputs = calls.outputs_of(plan)
    return outputs.reshape(-1, outputs.shape[2])


def from_models(fit: Fit, x: Array) -> Estimates:
    """Return what the regressions say of a point, for a run that has made no fresh ones there."""
    found = np.full((2, fit.pairs.outputs.shape[2]), np.nan)
    for k in np.flatnonzero(np.isfinite(fit.pairs.outputs).any(axis=(0, 1))).tolist():
        model = fit.of_output(k)
        found[:, k] = model.fit.value + model.change(x[fit.domain.mask]), model.value_variance**0.5
    means = Means(found[0], found[1], np.full(found.shape[1], len(fit.pairs)))
    outputs = [each.output for each in fit.limits]
    values = np.array([each.excess(means.values) for each in fit.limits])
    return Estimates(x, means, Means(values, means.errors[outputs], means.counts[outputs]))


def on_limits(fit: Fit, calls: Calls) -> Estimates:
    """Return the estimates at a point that is moved until it meets the limits with a margin.

    The regression knows an output's slopes better than its level, since a seed's calls share their
    noise. So fresh runs measure the levels, and the model carries them over each small correction.
    The estimate's error is then that of the runs, wherever x ends, and so has no bias.
    """
    subproblem, x = fit.subproblem(fit.radius), fit.x
    rounds: list[tuple[Array, Array]] = []
    total, first = calls.pairs_left, calls.count
    for share in ROUNDS:
        n_pairs = min(max(round(share * total) - (calls.count - first) // 2, 2), calls.pairs_left)
        if not n_pairs:
            break
        rounds.append((x, fresh_runs(calls, fit.domain.complete(x), n_pairs)))
        rounds = [each for each in rounds if _is_near(fit, *each, x)]
        moved = x
        for _ in range(4):  # the margin depends on the size of the correction
            missed = _carried(fit, rounds, moved).excesses
            if not np.isfinite(missed.errors).all():
                break
            # Earlier rounds aim at the margin that all the runs will leave.
            margins = missed.margins(LIMIT_RISK) * (1 + SPARE_MARGIN) * share**0.5
            wanted = missed.values + margins
            shifts = np.r_[0, wanted - subproblem.models.at(moved)[1:]]
            moved = subproblem.with_values(subproblem.models.values + shifts).relaxed().x
        x = moved
    return _carried(fit, rounds, x)


def _changes(fit: Fit, start: Array, end: Array) -> Array:
    """The change in each output from one point to another, by its model."""
    has_values = np.isfinite(fit.pairs.outputs).any(axis=(0, 1))
    models = (fit.of_output(k) if has else None for k, has in enumerate(has_values))
    return np.array([each.change(end) - each.change(start) if each else np.nan for each in models])


def _is_near(fit: Fit, point: Array, runs: Array, x: Array) -> bool:
    changes = _changes(fit, point, x)[[each.output for each in fit.limits]]
    return not (np.abs(changes) > FARTHEST_ROUND * excesses(runs, fit.limits).errors).any()


def _carried(fit: Fit, rounds: list[tuple[Array, Array]], x: Array) -> Estimates:
    """The estimates at x, from runs at points nearby."""
    changes = np.vstack([np.tile(_changes(fit, at, x), (len(runs), 1)) for at, runs in rounds])
    runs = np.vstack([runs for _, runs in rounds])
    means, outputs = Means.of(runs + changes), [each.output for each in fit.limits]
    from_model = CORRECTION_ERROR * changes.mean(axis=0)
    of_limits = np.maximum(excesses(runs, fit.limits).errors, means.errors[outputs])
    values = np.array([each.excess(means.values) for each in fit.limits])
    return Estimates(
        fit.domain.complete(x),
        means._replace(errors=np.hypot(means.errors, from_model)),
        Means(values, np.hypot(of_limits, from_model[outputs]), means.counts[outputs]),
    )


def verdict_on_limits(
    limits: Sequence[Limit], excess: Means, others_may_hold: bool
) -> tuple[Status, tuple[str, ...]]:
    """Return `CONVERGED` if the limits surely hold at x, or else what is wrong or unsettled."""
    holds, fails = excess.surely_within(0, LIMIT_RISK), excess.surely_above(0, LIMIT_RISK)
    remarks = []
    for k in np.flatnonzero(~holds).tolist():
        limit = limits[k]
        mean = f"{limit.bound + limit.sign * excess.values[k]:.4g} +/- {excess.errors[k]:.2g}"
        if not fails[k]:
            remarks.append(f"The runs cannot tell whether x has {limit}: its mean is {mean}.")
        elif others_may_hold:
            remarks.append(f"In the end, x turned out not to have {limit}: its mean is {mean}.")
        else:
            remarks.append(
                f"No point was found with {limit}: its mean at x is {mean}. Relax the limit or the "
                "bounds, or start nearer to a point that meets it."
            )
    status = Status.INFEASIBLE if fails.any() and not others_may_hold else Status.BUDGET_LIMIT
    return status if remarks else Status.CONVERGED, tuple(remarks)
