"""Start values and natural units, from the multinomial logit."""

from dataclasses import dataclass, replace

import numpy as np

from ..simulation.simulator import Simulator
from ..spec.distributions import IDENTITY
from ..spec.specification import Mixing
from .objective import SimulatedLikelihood
from .point import Point
from .problem import Problem
from .run import Run, maximize
from .settings import Bounds, Settings
from .spreads import Spreads

#: Zero spread is a stationary point, so spreads start where they move utilities by about this.
START_SPREAD = 1.0
#: For a lognormal, whose index has no units.
START_LOG_SPREAD = 0.5
#: A coefficient of one sign starts with at least this effect on utilities.
SMALLEST_EFFECT = 0.05
MULTINOMIAL_ITERATIONS = 100
#: The preference-space fit that starts a willingness-to-pay one needs no more than these.
ROUGH_DRAWS, ROUGH_ITERATIONS = 64, 30


@dataclass(frozen=True)
class Start:
    parameters: np.ndarray
    #: Changes of these sizes move utilities about equally, whatever the columns' units.
    units: np.ndarray


def fit_multinomial(problem: Problem, settings: Settings) -> Run:
    """The logit with one plain coefficient for each column."""
    mixing, bounds = problem.specification.mixing, problem.bounds
    count, kinds = len(mixing.link), problem.specification.distributions
    lower, upper = np.zeros((2, count))
    for k, mean in problem.means.items():
        low, high = bounds.lower[mean], bounds.upper[mean]
        if kinds[k].logarithmic:  # the sign is left free, to see if the data agree
            held = kinds[k].sign * np.exp(min(low, 100))
            low, high = (held, held) if low == high else (-np.inf, np.inf)
        if mixing.scaled and k > 0 and not low == high == 0:
            low, high = -np.inf, np.inf
        lower[k], upper[k] = low, high

    none, zeros = np.zeros(0, dtype=np.int64), np.zeros(count, dtype=np.int64)
    plain = Mixing(np.arange(count, dtype=np.int64), zeros, zeros + IDENTITY, none, none, False)
    objective = SimulatedLikelihood(
        Simulator(problem.design, plain, settings.threads),
        problem.unit_weights,
        Spreads(plain, Bounds(lower, upper), zeros.astype(bool), zeros.astype(bool)),
        1 / problem.design.typical_difference,
        replace(settings, maxiter=MULTINOMIAL_ITERATIONS),
    )
    return maximize(objective, np.zeros(count))


def default_start(problem: Problem, multinomial: Point, settings: Settings) -> Start:
    specification, mixing = problem.specification, problem.specification.mixing
    natural = 1 / problem.design.typical_difference
    logarithmic = np.array([each.logarithmic for each in specification.distributions])
    means = multinomial.parameters.copy()
    for k, kind in enumerate(specification.distributions):
        if kind.sign:
            means[k] = max(kind.sign * means[k], SMALLEST_EFFECT * natural[k])
    means[logarithmic] = np.log(means[logarithmic])

    units = np.where(logarithmic, 1.0, natural)[mixing.coefficient]
    trait_sizes = np.sqrt((problem.design.panel.traits**2).mean(axis=0))
    units[specification.of_kind("shift")] /= np.where(trait_sizes > 0, trait_sizes, 1)
    parameters = np.where(specification.of_kind("mean"), means[mixing.coefficient], 0.0)
    spreads = np.where(logarithmic, START_LOG_SPREAD, START_SPREAD * natural)[mixing.coefficient]
    parameters += np.where(specification.of_kind("spread"), spreads, 0.0)
    start = Start(parameters, units)
    return _in_money(problem, start, settings) if mixing.scaled else start


def scattered(start: Start, problem: Problem, count: int, seed: int) -> list[np.ndarray]:
    """The start itself, and others spread around it."""
    rng, shape = np.random.default_rng([seed, 1]), (count - 1, len(start.units))
    noise = rng.normal(size=shape)
    moved = start.parameters + noise * np.hypot(start.units, 0.5 * start.parameters)
    spreads = start.parameters * np.exp(noise) * rng.choice([-1, 1], size=shape)
    return [start.parameters, *np.where(problem.specification.of_kind("spread"), spreads, moved)]


def _in_money(problem: Problem, start: Start, settings: Settings) -> Start:
    """Fit roughly in preference space, then divide by the typical coefficient of price."""
    specification, mixing = problem.specification, problem.specification.mixing
    parameters = start.parameters.copy()
    if specification.mixed:
        # Only a zero means the same in both spaces.
        zero = (problem.bounds.lower == 0) & (problem.bounds.upper == 0)
        loose = replace(problem, bounds=Bounds(*np.where(zero, 0.0, [[-np.inf], [np.inf]])))
        rough = replace(settings, sampling="auto", sample_rule="retrospective")
        rough = replace(rough, draws=ROUGH_DRAWS, maxiter=ROUGH_ITERATIONS)
        objective = loose.objective(start.units, rough, in_preference_space=True)
        parameters = maximize(objective, parameters).point.parameters.copy()

    kind = specification.distributions[0]
    scale = kind.sign * np.exp(parameters[0]) if kind.logarithmic else parameters[0]
    least = SMALLEST_EFFECT / problem.design.typical_difference[0]
    scale = np.copysign(max(abs(scale), least), scale)
    logarithmic = np.array([each.logarithmic for each in specification.distributions])[
        mixing.coefficient
    ]
    in_money = mixing.coefficient > 0
    parameters[in_money & logarithmic & specification.of_kind("mean")] -= np.log(abs(scale))
    parameters[in_money & ~logarithmic] /= scale
    units = np.where(in_money & ~logarithmic, start.units / abs(scale), start.units)
    return Start(parameters, units)
