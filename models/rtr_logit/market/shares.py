"""A market's shares, and their uncertainty as estimates of the population's.

A share is the mean of the respondents' probabilities m. It is uncertain through the estimates, and
because the respondents are a sample. Let V be the estimates' covariance, and G and C the share's
gradients with the population's tastes and with the conditional ones. By the information equality,
G − C is the covariance of m with a person's score. So the two errors together have the variance

    G V Gᵀ + max(Var(m) / N − (G − C) V (G − C)ᵀ, 0),

whose second term is the part of the sampling variance that the estimates do not explain.
C V Cᵀ alone would be far too small, since people's own choices pin their tastes down.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..protocols.model import Model
from ..results.prediction import Scenario
from ..results.record import Record
from .products import Products
from .respondents import Respondents, Variants

#: A share averages about this many draws over all the people, for a simulation error near 0.0005.
TOTAL_DRAWS = 2**18
#: The fewest and most for a person. Conditional draws are each person's own, so that their errors
#: average out. Those from the population are shared, and so must be more.
CONDITIONAL_DRAWS, POPULATION_DRAWS = (256, 4096), (1024, 16384)
#: Variants are forecast together in tables of about this many rows, which bounds the memory.
BATCH_ROWS = 1_000_000


@dataclass(frozen=True)
class ShareEstimate:
    """One segment's shares. The outcomes are the products of each variant in turn."""

    #: People × outcomes, and the people's weights, which add up to one.
    probabilities: np.ndarray
    weights: np.ndarray
    #: G and C, as outcomes × the principal axes of V.
    population_gradient: np.ndarray
    conditional_gradient: np.ndarray

    def combined(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return linear combinations of the shares, a row for each, and their standard errors."""
        by_person = self.probabilities @ coefficients.T
        value = self.weights @ by_person
        sampling = self.weights**2 @ (by_person - value) ** 2
        total, explained = (
            ((coefficients @ gradient) ** 2).sum(axis=1)
            for gradient in (
                self.population_gradient,
                self.population_gradient - self.conditional_gradient,
            )
        )
        return value, np.sqrt(total + np.maximum(sampling - explained, 0))

    def shares(self) -> tuple[np.ndarray, np.ndarray]:
        return self.combined(np.eye(self.probabilities.shape[1]))


@dataclass(frozen=True)
class ShareSimulator:
    """Forecasts of a market and of its variants, all on common random numbers."""

    model: Model
    record: Record
    products: Products
    respondents: Respondents
    #: Whether the respondents' tastes are conditional on their choices.
    is_conditional: bool
    draws: int | None
    #: By the number of variants. Making one takes as long as a forecast, so they are kept.
    _scenarios: dict[int, Scenario] = field(default_factory=dict, init=False)

    def mean_shares(self, variants: Variants) -> np.ndarray:
        """Return the shares of all the respondents, as variants × products."""
        people, found = self._forecast_people[0], []
        size = max(BATCH_ROWS // (len(people) * len(self.products.names)), 1)
        for start in range(0, len(variants.values), size):
            batch = variants._replace(values=variants.values[start : start + size])
            count = len(batch.values)
            if count not in self._scenarios:
                self._scenarios[count] = scenario = self._scenario(batch)
                by_row = scenario.row_probabilities()
            else:
                table = people.choice_data(self.products, batch)._grouping.table
                by_row = self._scenarios[count].row_probabilities(table)
            found.append(np.average(by_row.reshape(len(people), count, -1), 0, people.weights))
        return np.concatenate(found)

    def by_person(self, variants: Variants | None) -> np.ndarray:
        """Return each respondent's probabilities, as people × outcomes."""
        return self._by_person(self._scenario(variants))

    def class_probabilities(self) -> np.ndarray:
        """Return people × latent classes."""
        return self._scenario(None).posterior.class_probabilities[self._forecast_people[1]]

    def estimate(self, variants: Variants | None = None) -> ShareEstimate:
        """Return the shares of all the respondents."""
        return self.by_segment(sparse.csr_array(np.ones((1, len(self.respondents)))), variants)[0]

    def by_segment(
        self, membership: sparse.csr_array, variants: Variants | None = None
    ) -> list[ShareEstimate]:
        """Return each segment's shares, from segments × people: the degree to which they belong."""
        weights = sparse.csr_array(membership * self.respondents.weights)
        weights = sparse.csr_array(weights / weights.sum(axis=1)[:, None])
        scenario = self._scenario(variants)
        probabilities = self._by_person(scenario)
        conditional = population = self._gradients(scenario, weights)
        if self.is_conditional:
            other = replace(self, is_conditional=False, draws=None)
            population = other._gradients(other._scenario(variants), weights)
        rows = (weights[[segment]] for segment in range(weights.shape[0]))
        return [
            ShareEstimate(probabilities[row.indices], row.data, *gradients)
            for row, *gradients in zip(rows, population, conditional, strict=True)
        ]

    @cached_property
    def _forecast_people(self) -> tuple[Respondents, np.ndarray]:
        """The people who need a forecast of their own, and which one each respondent has."""
        if self.is_conditional:
            return self.respondents, np.arange(len(self.respondents))
        return self.respondents.distinct()

    def _scenario(self, variants: Variants | None) -> Scenario:
        people = self._forecast_people[0]
        limits = CONDITIONAL_DRAWS if self.is_conditional else POPULATION_DRAWS
        draws = self.draws or int(
            np.clip(2 ** np.rint(np.log2(TOTAL_DRAWS / len(people))), *limits)
        )
        past = people.data if self.is_conditional else None
        return Scenario(
            self.model, self.record, people.choice_data(self.products, variants), past, draws
        )

    def _by_person(self, scenario: Scenario) -> np.ndarray:
        people, whose = self._forecast_people
        return scenario.row_probabilities().reshape(len(people), -1)[whose]

    def _gradients(self, scenario: Scenario, weights: sparse.csr_array) -> np.ndarray:
        """Return segments × outcomes × principal axes."""
        people, whose = self._forecast_people
        outcomes = len(scenario.data._grouping.table) // len(people)
        merged = weights @ sparse.eye_array(len(people), format="csr")[whose]
        found = scenario.derivatives(sparse.kron(merged, sparse.eye_array(outcomes), format="csr"))
        return found.reshape(weights.shape[0], outcomes, found.shape[1])
