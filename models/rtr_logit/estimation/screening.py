"""The first phase of the multistart for latent classes: candidates for the real fit to start from.

Random starts are scattered around the pooled multinomial logit. BFGS takes each to a local optimum
of the `ScreeningModel`, and starts that reach the same optimum are counted together.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.likelihood.checkpoint import fingerprint
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.matrices import inverse, spectrum
from adaptive_rtr.likelihood.mixture import log_shares
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.threads import LONGEST_TASK

from .batched_bfgs import Iterates, maximize_batch
from .problem import Problem
from .screening_model import ScreeningModel
from .start_values import default_start, multinomial_bounds

#: The least number of starts for each class. More find rarer optima, and take longer.
STARTS_PER_CLASS = 16
#: A small survey has more local optima, and its starts cost less. It gets up to this many.
SMALL_SURVEY_STARTS = 200
#: Those extra starts are limited so that starts × rows × classes stays below this.
SMALL_SURVEY_BUDGET = 1_200_000
#: Two starts reached the same optimum if the squared differences of people's log-likelihoods sum to
#: less than this. The sum is about the squared distance between them, in standard errors.
SAME_OPTIMUM_SQUARED_DISTANCE = 2.0
#: A start moves each class from the pooled logit in a random direction, by as much as changes the
#: differences of utility by about this. Less would find fewer optima, and more would empty classes.
START_DISPERSION = 2.0
#: A larger survey is screened on only enough of its people to make this many rows.
MAX_SCREENING_ROWS = 50_000
#: That subsample has at least this many people for each class, so that small classes show in it.
SCREENED_PEOPLE_PER_CLASS = 100
#: Starts are batched so that the arrays have about this many cells. Larger batches share the cost
#: of Python's calls, but fall out of the processor's cache.
BATCH_CELLS = 600_000
#: Added to each class's share, so that an empty class still has a weight in an average.
CLASS_SHARE_FLOOR = 1e-6


@dataclass(eq=False)
class Candidate:
    """A local optimum of the screening model."""

    parameters: np.ndarray
    #: Each person's log-likelihood there.
    by_person: np.ndarray
    #: The number of starts that reached it.
    starts: int = 1


@dataclass(frozen=True)
class Screening:
    """Finds the candidates for one problem, and turns them into starts for its full model."""

    problem: Problem
    #: The estimates of the multinomial logit with one class.
    multinomial: Point
    settings: Settings
    context: FitContext

    @property
    def default_count(self) -> int:
        """The number of starts in a round, if the user does not give one."""
        classes = len(self._model.class_positions)
        affordable = SMALL_SURVEY_BUDGET // (len(self._model.design.others) * classes + 1)
        return max(STARTS_PER_CLASS * classes, min(affordable, SMALL_SURVEY_STARTS))

    @cached_property
    def scales(self) -> np.ndarray:
        """The scales of the full model's parameters."""
        within_classes = np.empty(self.problem.specification.class_positions.max() + 1)
        within_classes[self.problem.specification.class_positions] = self._pooled_scales
        return np.r_[within_classes, self._membership_scales]

    def add_candidates(
        self, count: int, rng: np.random.Generator, candidates: list[Candidate]
    ) -> None:
        """Add to `candidates` the optima that `count` new starts reach, and put the best first."""
        starts, checkpoint = self._random_starts(count, rng), self.context.checkpoint
        ends = checkpoint and checkpoint.get(fingerprint(starts))
        ends = ends or self._maximize(starts)
        if checkpoint is not None:
            checkpoint.put(fingerprint(starts), ends)
        found = [Candidate(*end) for end in zip(*ends, strict=True)]
        for new in sorted(found, key=self._minus_loglike):
            known = next((old for old in candidates if self._is_same_optimum(old, new)), None)
            if known is None:
                candidates.append(new)
            else:
                known.starts += 1
        candidates.sort(key=self._minus_loglike)

    def full_start(self, candidate: Candidate) -> np.ndarray:
        """Return a start for the full model. A shared parameter takes the classes' average."""
        problem, positions = self.problem, self.problem.specification.class_positions
        membership = candidate.parameters[self._model.class_positions.max() + 1 :]
        prior = np.exp(log_shares(problem.design.membership_traits, membership))
        shares = prior.mean(axis=0) + CLASS_SHARE_FLOOR
        by_class = candidate.parameters[self._model.class_positions]
        values = [self._class_start(number, each) for number, each in enumerate(by_class)]
        weights = np.broadcast_to(shares[:, None], positions.shape).ravel()
        totals = np.bincount(positions.ravel(), weights * np.ravel(values))
        return np.r_[totals / np.bincount(positions.ravel(), weights), membership]

    @cached_property
    def _pooled_scales(self) -> np.ndarray:
        return default_start(
            self.problem.pooled, self.multinomial.parameters, None, self.context
        ).scales

    def _class_start(self, number: int, coefficients: np.ndarray) -> np.ndarray:
        """Return the start for one class's parameters, from its coefficients in a candidate."""
        return default_start(
            self.problem.in_class(number), coefficients, None, self.context
        ).parameters

    def _maximize(self, starts: np.ndarray) -> list[np.ndarray]:
        """Return where each start ends, and each person's log-likelihood there."""
        model = self._model
        size = max(BATCH_CELLS // (len(model.design.others) * len(model.class_positions) + 1), 2)
        batches = np.array_split(starts, -(-len(starts) // size))

        def task(numbers: np.ndarray) -> list[Iterates]:
            covariance, scales = self._covariance, self._screening_scales
            return [
                maximize_batch(model.evaluate, model.weights, batches[i], covariance, scales)
                for i in numbers
            ]

        threads, numbers = self.context.workers(self.settings.threads), np.arange(len(batches))
        parts = threads.map(task, numbers, np.full(len(numbers), LONGEST_TASK))
        ends = Iterates._make(map(np.concatenate, zip(*chain(*parts), strict=True)))
        return [ends.parameters, ends.by_person]

    def _minus_loglike(self, candidate: Candidate) -> float:
        return -float(self._model.weights @ candidate.by_person)

    def _is_same_optimum(self, one: Candidate, other: Candidate) -> bool:
        squared_distance = self._model.weights @ (one.by_person - other.by_person) ** 2
        return bool(squared_distance < SAME_OPTIMUM_SQUARED_DISTANCE)

    def _random_starts(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return starts with classes of equal size, each normally distributed about the pooled fit.

        Their covariance is proportional to that of the pooled estimates from a single choice.
        """
        positions = self._model.class_positions
        starts = np.zeros((count, len(self._screening_scales)))
        pooled, free = self.multinomial, self.multinomial.estimated
        from_one_choice = pooled.covariance * self.problem.design.weights_of().sum()
        values, axes, scales = spectrum(from_one_choice, free)
        root = scales[:, None] * axes * np.sqrt(np.maximum(values, 0) / max(free.sum(), 1))
        normals = rng.normal(size=(count, len(positions), len(root)))
        moves = np.zeros((count, *positions.shape))
        moves[:, :, free] = START_DISPERSION * normals @ root.T
        starts[:, positions] = pooled.parameters + moves
        return self._bounds.project(starts)

    @cached_property
    def _model(self) -> ScreeningModel:
        """The screening model, whose classes share the coefficients whose means they share."""
        problem = self.problem
        design, specification = problem.design, problem.specification
        classes, columns = len(specification.class_positions), len(specification.coefficients)
        # Coefficients with equal keys become one parameter.
        keys = len(specification.names) + np.arange(classes * columns).reshape(classes, columns)
        if specification.price is None:  # a shared willingness to pay is no shared coefficient
            means = problem.mean_positions
            keys[:, list(means)] = specification.class_positions[:, list(means.values())]
        positions = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        weights = problem.weights / problem.weights.mean()
        if len(design.others) > MAX_SCREENING_ROWS:
            wanted = design.n_people * MAX_SCREENING_ROWS // len(design.others)
            people = np.sort(
                np.argsort(design.keys)[: max(wanted, SCREENED_PEOPLE_PER_CLASS * classes)]
            )
            design, weights = design.of(people), weights[people]
        return ScreeningModel(design, weights, positions)

    @cached_property
    def _bounds(self) -> Box:
        """The bounds on the screening model's parameters."""
        positions, bounds = self._model.class_positions, self.problem.bounds
        membership = self.problem.specification.of_membership
        lower, upper = np.empty((2, positions.max() + 1))
        for number, of_class in enumerate(positions):
            class_bounds = multinomial_bounds(self.problem.in_class(number))
            lower[of_class], upper[of_class] = class_bounds.lower, class_bounds.upper
        return Box(np.r_[lower, bounds.lower[membership]], np.r_[upper, bounds.upper[membership]])

    @cached_property
    def _membership_scales(self) -> np.ndarray:
        """The change in each parameter that moves the log-odds by one, after the others adjust.

        For a trait far from zero, the constant makes up for nearly all of a change in its slope.
        """
        traits = self.problem.design.membership_traits
        gram = traits.T @ traits / len(traits)
        by_class = len(self.problem.specification.class_positions) - 1
        free = self.problem.bounds.free[self.problem.specification.of_membership]
        estimated = np.asarray(free.reshape(by_class, -1).all(axis=0))
        variances = np.where(estimated, np.diag(inverse(gram, estimated)), 1 / np.diag(gram))
        return np.tile(np.sqrt(variances), by_class)

    @cached_property
    def _screening_scales(self) -> np.ndarray:
        """The scales of the screening model's parameters."""
        scales = np.empty(self._model.class_positions.max() + 1)
        scales[self._model.class_positions] = 1 / self.problem.design.typical_difference
        return np.r_[scales, self._membership_scales]

    @cached_property
    def _covariance(self) -> np.ndarray:
        """BFGS's first inverse Hessian, which is the inverse of the complete-data information.

        That takes each person's class as known, and the classes as alike and of equal size.
        """
        model, size = self._model, len(self._screening_scales)
        classes = len(model.class_positions)
        information, first_membership = np.zeros((size, size)), model.class_positions.max() + 1
        share = model.design.n_people / self.problem.design.n_people / classes
        for of_class in model.class_positions:
            information[np.ix_(of_class, of_class)] -= share * self.multinomial.curvature.hessian
        gram = model.design.membership_traits.T * model.weights @ model.design.membership_traits
        between_classes = (np.eye(classes - 1) - 1 / classes) / classes
        information[first_membership:, first_membership:] = np.kron(between_classes, gram)
        return inverse(information, self._bounds.free)
