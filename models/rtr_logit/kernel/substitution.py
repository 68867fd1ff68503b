"""How a logit's shares respond to each alternative's attributes, without nests or scales.

If a change in alternative j's attributes adds dVⱼ to its utility, the probability of i changes by
Pᵢ (δᵢⱼ − Pⱼ) dVⱼ (Train 2009, section 3.6). Summed over situations and draws, that is a matrix
product, which serves all the pairs of alternatives at once.

Where situations or alternatives are very many, the draws are split into parts that the situations
take in turn. Each part of a Sobol sequence is evenly spread too, and the sum uses them all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adaptive_rtr.likelihood.threads import Threads
from adaptive_rtr.tables.ranges import owners

from ..data.grouping import Grouping
from ..spec.specification import Specification
from ..spec.tastes.population import Population

#: A batch of situations has about this many utilities, so that its arrays stay in the cache.
BATCH_UTILITIES = 2**17
#: But its product sums at least this many terms, beside which adding it to the total is cheap.
FEWEST_TERMS = 256
#: The draws are split if one draw for all the situations costs more multiply-adds than this.
MOST_COST_PER_DRAW = 5e7
#: The cost of one alternative's probability, beside the matrix product.
PROBABILITY_COST = 200
#: A part has at least this many draws.
FEWEST_DRAWS = 16


@dataclass(frozen=True)
class Substitution:
    """The response of the shares to a small change in each alternative's attributes."""

    specification: Specification
    grouping: Grouping
    #: People × the characteristics that shift their means.
    traits: np.ndarray
    #: Rows × coefficients; the coefficients whose columns change; and rows × those changes.
    attributes: np.ndarray
    changed: np.ndarray
    changes: np.ndarray

    def matrix(
        self, parameters: np.ndarray, normals: np.ndarray, weights: np.ndarray, threads: Threads
    ) -> np.ndarray:
        """Return the changes in each alternative's probabilities (rows), by whose change it is.

        They are means over `normals`, which is latents × draws, and sums over the situations with
        their people's `weights`. `parameters` are those of one class.
        """
        count = len(self.grouping.alternatives[1])
        people, total = owners(self.grouping.first_situation), np.zeros((count, count))
        parts = np.split(normals, self._parts(normals.shape[1]), axis=1)

        def task(numbered: tuple[int, range]) -> tuple[np.ndarray, np.ndarray]:
            draws, situations = parts[numbered[0] % len(parts)], numbered[1]
            own = people[situations.start : situations.stop]
            population = Population.at(
                self.specification, parameters, self.traits[own[:1]], np.ones(1)
            )
            return self._batch(situations, population.coefficients(draws), weights[own])

        batches = list(enumerate(self._batches(people, parts[0].shape[1])))
        for present, part in threads.each(task, batches):
            total[... if len(present) == count else np.ix_(present, present)] += part
        return total

    def _parts(self, draws: int) -> int:
        """The number of equal parts into which the draws are split."""
        offered = np.diff(self.grouping.first_row).astype(float)
        cost, parts = offered @ (offered + PROBABILITY_COST), 1
        while cost > parts * MOST_COST_PER_DRAW and draws % (2 * parts) == 0:
            if draws < 2 * parts * FEWEST_DRAWS:
                break
            parts *= 2
        return parts

    def _batches(self, people: np.ndarray, draws: int) -> Iterator[range]:
        """Runs of situations whose people have the same traits."""
        count, widest = len(self.grouping.alternatives[1]), np.diff(self.grouping.first_row).max()
        size = max(BATCH_UTILITIES // (min(count, 4 * widest) * draws), FEWEST_TERMS // draws, 1)
        differs = np.diff(self.traits[people], axis=0).any(axis=1)
        for start, stop in pairwise([0, *np.flatnonzero(differs) + 1, len(people)]):
            yield from (range(at, min(at + size, stop)) for at in range(start, stop, size))

    def _batch(
        self, situations: range, beta: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The alternatives that some situations offer, and their part of the matrix."""
        first_row = self.grouping.first_row[situations.start : situations.stop + 1]
        rows, situation = slice(first_row[0], first_row[-1]), owners(first_row)
        present, code = np.unique(self.grouping.alternatives[0][rows], return_inverse=True)
        shape = len(present), len(situations), beta.shape[1]
        probability, change = np.full(shape, -np.inf), np.zeros(shape)
        probability[code, situation] = self.attributes[rows] @ beta
        probability -= probability.max(axis=0)
        np.exp(probability, out=probability)
        probability /= probability.sum(axis=0)
        change[code, situation] = self.changes[rows] * weights[situation, None] @ beta[self.changed]
        change *= probability
        part = -probability.reshape(len(present), -1) @ change.reshape(len(present), -1).T
        part[np.diag_indices_from(part)] += change.sum(axis=(1, 2))
        return present, part / beta.shape[1]
