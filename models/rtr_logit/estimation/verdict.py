"""Judges where a run ended: whether it converged, and what the user should be told."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import adaptive_rtr as ar

from ..errors import listing, show
from .identification import involved
from .point import SINGULAR, Point, spectrum
from .problem import Problem
from .run import Run
from .settings import Settings

#: A standard error of this many natural units means that the data say nothing.
UNDETERMINED = 1000.0
#: A lognormal coefficient has vanished when even its upper tail moves utilities by this little.
VANISHED = 0.01


class Finding(NamedTuple):
    text: str
    #: Whether it keeps the fit from counting as converged.
    fatal: bool


def findings(
    problem: Problem, run: Run, multinomial: Point, units: np.ndarray, settings: Settings
) -> list[Finding]:
    return [
        *_signs(problem, run.point, multinomial),
        *_stop(run, settings),
        *_curvature(problem, run.point, units),
        *_vague(problem, run.point, settings),
        *_bounds(problem, run.point),
    ]


def _signs(problem: Problem, point: Point, multinomial: Point) -> Iterator[Finding]:
    specification, mixing = problem.specification, problem.specification.mixing
    wanted = multinomial.parameters.copy()
    if mixing.scaled:
        wanted[1:] *= np.sign(wanted[0])
    for k, kind in enumerate(specification.distributions):
        if kind.sign * wanted[k] >= 0:
            continue
        name, vanished = specification.coefficients[k], False
        if kind.logarithmic:
            own = (mixing.coefficient == k) & specification.of_kind("spread", "loading")
            high = point.parameters[problem.means[k]] + np.linalg.norm(point.parameters[own])
            vanished = high < np.log(VANISHED / problem.design.typical_difference[k])
        yield Finding(
            f"{show(name)} is {specification.random[name]}, but the data want it "
            f"{'negative' if kind.sign > 0 else 'positive'} ({multinomial.parameters[k]:.3g} in "
            f"the multinomial logit); use {kind.other_sign.format(name)}",
            fatal=bool(vanished),
        )


def _stop(run: Run, settings: Settings) -> Iterator[Finding]:
    if run.status is ar.Status.ITERATION_LIMIT:
        text = f"not converged after {settings.maxiter} iterations; raise maxiter, or give a start"
        yield Finding(text, fatal=True)
    elif run.status not in (ar.Status.CONVERGED, ar.Status.SAMPLE_LIMIT):
        text = (
            "not converged: no step improves the fit any more; simplify the model, or give a start"
        )
        yield Finding(text, fatal=True)
    elif run.draws and (excess := run.point.excess_error(settings.accuracy)) > 1:
        needed = float(f"{run.draws * max(min(excess, 1e6) ** (2 / run.noise_decay), 1.2):.2g}")
        shortfall = (
            f"the simulation error is {excess:.1f} times what accuracy={settings.accuracy:g} "
            f"allows, and about {needed:,.0f} draws are needed"
        )
        if settings.draws is None:
            text = f"stopped at the cap of {run.draws:,} draws: {shortfall}; raise max_draws"
        else:
            text = f"{run.draws:,} draws are too few: {shortfall}; leave draws and sampling on auto"
        yield Finding(text, fatal=settings.draws is None)


def _curvature(problem: Problem, point: Point, units: np.ndarray) -> Iterator[Finding]:
    names = np.array(problem.specification.names, dtype=object)
    judged = point.estimated & ~point.excused
    values, vectors, _ = spectrum(-point.simulated.hessian, judged)
    flat = list(involved(names[judged], vectors[:, values < SINGULAR]))
    flat += list(names[judged & (np.diag(point.covariance) > (UNDETERMINED * units) ** 2)])
    if flat:
        yield Finding(
            f"the likelihood has no peak in {listing(dict.fromkeys(flat))}, so the standard errors "
            "mean nothing; remove one of these, or hold it with fixed",
            fatal=True,
        )


def _vague(problem: Problem, point: Point, settings: Settings) -> Iterator[Finding]:
    tolerated = settings.accuracy * np.sqrt(np.diag(point.covariance))
    names = np.array(problem.specification.names, dtype=object)
    if len(noisy := names[point.excused & (point.simulation_se > tolerated)]):
        yield Finding(
            f"a spread is near zero, which leaves {listing(noisy)} too ill-determined to reach the "
            "accuracy asked for; make that coefficient fixed, or leave it out of correlated",
            fatal=False,
        )


def _bounds(problem: Problem, point: Point) -> Iterator[Finding]:
    on_bound = np.array(problem.specification.names, dtype=object)[
        problem.bounds.free & ~point.estimated
    ]
    if len(on_bound):
        text = f"{listing(on_bound)} ended on a bound; other standard errors treat that as fixed"
        yield Finding(text, fatal=False)
