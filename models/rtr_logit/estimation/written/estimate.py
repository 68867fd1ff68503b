"""One whole fit of a model whose utility is not linear, or that has latent variables.

The model is first fitted without draws, classes or nests. That gives the start for the full model,
as the multinomial logit does for a linear utility.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.custom.estimation import outcomes_from_starts
from adaptive_rtr.custom.methods import Method
from adaptive_rtr.custom.parts import traced_parts
from adaptive_rtr.custom.probe import Probe, are_same
from adaptive_rtr.custom.scaling import find_scales
from adaptive_rtr.errors import listing, note, show
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.parts import Parts, PartsFactory
from adaptive_rtr.likelihood.problem import Likelihood, Settings
from adaptive_rtr.likelihood.run import maximize
from adaptive_rtr.likelihood.starts import Outcome, maximize_each, ranked

from ...spec.distributions import linked
from .. import classes, structure
from ..class_search import ClassSearch
from ..estimate import diagnosed, explaining_failure
from ..signs import wrong_signs
from ..start_values import Start, coefficient_bounds, default_start, fit_multinomial
from .screening import LinearizedScreening
from .start_values import check_start, written_start

if TYPE_CHECKING:
    from .problem import WrittenProblem

#: The most iterations of the fit without draws. It need not converge.
PRELIMINARY_ITERATIONS = 40
#: It ends once a step would add less than this to the log-likelihood. Draws will add far more.
PRELIMINARY_GAIN = 0.5
#: If the start leaves a latent variable without effect, its loadings start at this many scales.
START_LOADING = 0.5


def estimate(
    problem: WrittenProblem,
    settings: Settings,
    given: dict[int, float],
    n_starts: int | None,
    context: FitContext,
) -> list[Outcome]:
    """Return the outcome from each start, with the best first."""
    specification, pooled = problem.specification, problem.pooled
    stated = written_start(specification, problem.grouping)
    for k, position in enumerate(specification.class_positions[0]):
        stated[k] = given.get(position, stated[k])
    stated = pooled.bounds.project(stated)
    check_start(pooled.specification, problem.grouping, stated)

    coefficients = _coefficients_at(pooled, stated)
    if specification.has_draws or specification.classes:
        coefficients = _fit_without_draws(pooled, coefficients, settings, context)
        problem = problem.linearized(coefficients)
    start, coefficients = _start_from(problem.pooled, coefficients, context)
    if problem.has_all_people:
        _note_signs(problem.pooled, start)
    if specification.classes:
        return _search(problem, start, coefficients, settings, given, n_starts, context)

    start.parameters[list(given)] = list(given.values())
    parameters = structure.feasible_start(specification, problem.bounds, start.parameters)
    likelihood, compiled = problem.likelihood(start.scales), problem.tapes.compiled
    method = Method(
        "exact",
        likelihood,
        _parts(compiled.probe),
        compiled.probe,
        likelihood.cholesky,
        compiled.faults,
    )
    with explaining_failure():
        outcomes = outcomes_from_starts(method, parameters, settings, n_starts or 1, context)
    return ranked([_with_own_diagnostics(problem, each, coefficients) for each in outcomes])


def _parts(probe: Probe) -> PartsFactory:
    return partial(traced_parts, probe, lambda *arguments: None)


def _coefficients_at(problem: WrittenProblem, parameters: np.ndarray) -> np.ndarray:
    """Each coefficient's value at its mean index."""
    links, found = (
        problem.specification.mixing.link,
        np.zeros(len(problem.specification.coefficients)),
    )
    for k, position in problem.mean_positions.items():
        found[k] = linked(links[k], parameters[position])[0]
    return found


def _fit_without_draws(
    problem: WrittenProblem, coefficients: np.ndarray, settings: Settings, context: FitContext
) -> np.ndarray:
    """The coefficients of the model with fixed tastes and no latent variables.

    Those that have no effect in that model keep their values.
    """
    names, simple = problem.specification.coefficients, problem.specification.without_draws
    kept = [names.index(name) for name in simple.names]
    bounds = coefficient_bounds(problem).of(kept)
    start, preliminary = (
        bounds.project(coefficients[kept]),
        problem.for_specification(simple, bounds),
    )
    probe = preliminary.tapes.compiled.probe
    scales = find_scales(probe, start, np.where(start, np.abs(start), 1.0))
    acts = probe.have_effects(probe.generic_point(start, scales), scales, probe.z)
    found = coefficients.copy()

    def rough_parts(likelihood: Likelihood, settings: Settings) -> Parts:
        return replace(_parts(probe)(likelihood, settings), negligible=lambda *_: PRELIMINARY_GAIN)

    if acts.any():
        held = Box(np.where(acts, bounds.lower, start), np.where(acts, bounds.upper, start))
        likelihood = replace(preliminary, bounds=held).likelihood(scales)
        rough = replace(settings, maxiter=PRELIMINARY_ITERATIONS)
        context = replace(context, key_prefix=f"{context.key_prefix}preliminary ")
        found[kept] = maximize(likelihood, rough, start, context, rough_parts).point.parameters
    return found


def _start_from(
    problem: WrittenProblem, coefficients: np.ndarray, context: FitContext
) -> tuple[Start, np.ndarray]:
    """The start for one class, and the coefficients behind it.

    Where a latent variable has no effect, the likelihood is stationary in its loadings. So those
    that would start at zero are moved off it.
    """
    specification, probe = problem.specification, problem.tapes.compiled.probe
    start = default_start(problem, coefficients, None, context)
    parameters = problem.bounds.project(start.parameters)
    generic = probe.generic_point(parameters, start.scales)
    scales = find_scales(probe, parameters, find_scales(probe, generic, start.scales))
    coefficients = coefficients.copy()
    for j, name in enumerate(specification.latent, start=len(specification.mixed)):
        without = _draws_with(probe, j, times=0)
        if are_same(probe.trial_values(parameters), probe.trial_values(parameters, without)):
            moved = _loadings(problem, name, j, generic, scales) & (parameters == 0)
            parameters[moved] = START_LOADING * scales[moved]
            coefficients[specification.mixing.coefficient[moved]] = parameters[moved]
    return Start(problem.bounds.project(parameters), scales), coefficients


def _draws_with(probe: Probe, j: int, *, times: int) -> np.ndarray:
    """The probe's draws, with z[j] multiplied by a factor."""
    return probe.z * np.where(np.arange(len(probe.z)) == j, times, 1)[:, None, None]


def _structural(problem: WrittenProblem, latent: str) -> np.ndarray:
    assert problem.specification.written is not None
    return np.isin(problem.specification.names, problem.specification.written.structural(latent))


def _loadings(
    problem: WrittenProblem, latent: str, j: int, point: np.ndarray, scales: np.ndarray
) -> np.ndarray:
    """The free means that have an effect only through a latent variable, whose normal is z[j]."""
    probe = problem.tapes.compiled.probe
    at_zero = np.where(_structural(problem, latent), 0, point)
    without = _draws_with(probe, j, times=0)
    vanishes = probe.have_effects(point, scales, probe.z) & ~probe.have_effects(
        at_zero, scales, without
    )
    return vanishes & problem.specification.of_kind("mean") & ~_structural(problem, latent)


def _note_signs(problem: WrittenProblem, start: Start) -> None:
    """Name each latent variable that could be reversed, with its loadings, at no cost."""
    specification, probe = problem.specification, problem.tapes.compiled.probe
    point = probe.generic_point(start.parameters, start.scales)
    for j, name in enumerate(specification.latent, start=len(specification.mixed)):
        loadings = _loadings(problem, name, j, point, start.scales)
        flipped = np.where(loadings | _structural(problem, name), -point, point)
        mirrored = _draws_with(probe, j, times=-1)
        is_symmetric = are_same(probe.trial_values(point), probe.trial_values(flipped, mirrored))
        if is_symmetric and loadings.any() and problem.bounds.contains(flipped):
            names = np.array(specification.names, dtype=object)[loadings]
            note(
                f"the sign of {show(name)} is not identified: reversing it and {listing(names)} "
                "gives the same fit. To choose, bound one of those at zero"
            )


def _search(
    problem: WrittenProblem,
    pooled_start: Start,
    coefficients: np.ndarray,
    settings: Settings,
    given: dict[int, float],
    n_starts: int | None,
    context: FitContext,
) -> list[Outcome]:
    """The outcomes of the search for latent classes."""
    classes.check_classes(problem)
    compiled, positions = problem.tapes.compiled, problem.specification.class_positions
    everywhere = np.arange(len(problem.bounds.lower))
    faults = [
        each._replace(about=np.isin(everywhere, positions[:, each.about]))
        for each in compiled.faults
    ]

    def fit_each(starts: list[np.ndarray], scales: np.ndarray, settings: Settings) -> list[Outcome]:
        with explaining_failure():
            runs = maximize_each(problem.likelihood(scales), settings, starts, context)
        return [
            diagnosed(problem, classes.largest_first(problem, x), settings, faults) for x in runs
        ]

    multinomial = fit_multinomial(problem.pooled, settings, context).point
    screening = LinearizedScreening(
        problem, multinomial, settings, context, pooled_start, coefficients, compiled.probe
    )
    return ClassSearch(screening, fit_each, given).outcomes(n_starts)


def _with_own_diagnostics(
    problem: WrittenProblem, outcome: Outcome, coefficients: np.ndarray
) -> Outcome:
    """The outcome with what only a choice model can tell: of signs, and of its nests."""
    specification, run = problem.specification, problem.with_positive_within(outcome.run)
    found = list(structure.diverging_parameters(specification, run.point)) or [
        *outcome.diagnostics,
        *structure.inconsistent_lambdas(specification, run.point),
    ]
    signs = wrong_signs(problem, run.point, coefficients)
    return replace(outcome, run=run, diagnostics=[*signs, *found])
