"""The change in consumer surplus between two scenarios, for a model that is run as a graph.

It is the change in the log-sum, divided by the marginal utility of money (Small and Rosen 1981).
"""

import numpy as np

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.likelihood.mixture import log_shares
from adaptive_rtr.likelihood.sample import power_of_two_above
from adaptive_rtr.likelihood.sobol import sobol_normals
from adaptive_rtr.tables.ranges import owners
from adaptive_rtr.tape.rowwise import RowTape

from ...data.grouping import Grouping
from ...spec.derivatives import EQUAL_WITHIN
from ...spec.design import membership_traits
from ...spec.specification import Specification
from ...spec.tastes.written_utility import TAIL_STRETCH, WrittenUtility
from ..logit_welfare import check_money_has_utility, check_same_traits
from .situations import Situations

#: About this many draws are divided among the situations. More are more exact, and slower.
TOTAL_DRAWS = 2**18


class WrittenLogSumChange:
    """The gain from one scenario to another, for people with these `weights`."""

    def __init__(
        self,
        specification: Specification,
        before: Grouping,
        after: Grouping,
        weights: np.ndarray,
        price: str | None,
        estimates: np.ndarray,
    ) -> None:
        check_same_traits(specification, before, after)
        self._specification, self._weights = specification, weights
        self._first_situation, n_people = before.first_situation, len(before.people)
        self._members = membership_traits(specification, before)
        count = power_of_two_above(TOTAL_DRAWS // (len(before.first_row) - 1))
        count = count if specification.has_draws else 1
        normals = sobol_normals(sum(specification.dimensions), n_people * count)
        #: Latents × people × draws.
        self._latents = normals.reshape(len(normals), n_people, count)
        self._money, in_after = (
            _Money(specification, x, price, estimates) for x in (before, after)
        )
        self._money.check_same_as(in_after, estimates[specification.class_positions])
        self._log_sums = [self._log_sum_tape(each) for each in (before, after)]

    def draws(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain per situation, and its weight, for each class, person and draw."""
        specification, first, count = (
            self._specification,
            self._first_situation,
            self._latents.shape[2],
        )
        lines = np.arange(first[-1]).repeat(count)
        latents = self._latents[:, owners(first)].reshape(len(self._latents), len(lines))
        situations, gains = np.diff(first), []
        for own in params[specification.class_positions]:
            old, new = (tape(own, table, lines, latents)[0][0] for tape, table in self._log_sums)
            change = np.add.reduceat((new - old).reshape(-1, count), first[:-1])
            with np.errstate(divide="ignore", invalid="ignore"):
                gain = np.where(change == 0, 0, change / self._money.of_people(own, self._latents))
            gains.append(gain / situations[:, None])
        in_class = np.exp(log_shares(self._members, params[specification.of_membership]))
        weights = np.repeat(in_class.T * self._weights * situations, count)
        return np.ravel(gains), weights / weights.sum()

    def has_mean(self, params: np.ndarray) -> bool:
        """Return False if money's marginal utility can be zero. Raise if it is never positive."""
        specification, has_mean = self._specification, True
        for number, own in enumerate(params[specification.class_positions], start=1):
            money = self._money.of_people(own, self._latents)
            check_money_has_utility(specification, money, number)
            has_mean &= bool((self._money.of_people(own, TAIL_STRETCH * self._latents) > 0).all())
        return has_mean

    def _log_sum_tape(self, grouping: Grouping) -> tuple[RowTape, np.ndarray]:
        situations = Situations.each(self._specification, grouping)
        nodes, log_sum = (
            situations.nodes,
            situations.logit(situations.utilities, situations.present)[1],
        )
        tape = RowTape.of([log_sum], len(nodes.parameters), given=nodes.latents)
        return tape, situations.inputs.table


class _Money:
    """The marginal utility of money in one scenario, which must be one number for each person."""

    def __init__(
        self,
        specification: Specification,
        grouping: Grouping,
        price: str | None,
        estimates: np.ndarray,
    ) -> None:
        self._utility, self._price = WrittenUtility(specification, grouping.table), price
        self._node, self._dimensions = self._utility.of_money(price), sum(specification.dimensions)
        in_first_class = estimates[specification.class_positions[0]]
        is_priced = self._utility.rows_with_effect(self._node, in_first_class)
        #: The rows in which the price has an effect, and their people.
        self._rows = np.flatnonzero(is_priced & ~grouping.table.optout_rows)
        self._people = grouping.person_of_row[self._rows]
        #: One such row for each person, or any of their rows if they have none.
        self._row_of_person = grouping.first_row[grouping.first_situation[:-1]]
        self._row_of_person[self._people] = self._rows

    def of_people(self, class_params: np.ndarray, latents: np.ndarray) -> np.ndarray:
        """Return people × draws, from latents × people × draws."""
        return self._utility.at(self._node, class_params, self._row_of_person[:, None], latents)

    def check_same_as(self, other: _Money, by_class: np.ndarray) -> None:
        """Raise unless each person has one value, in all their rows of both scenarios."""
        latents = np.random.default_rng(0).normal(size=(self._dimensions, 1, 4))
        for own in by_class:
            expected = self.of_people(own, latents)
            for each in (self, other):
                found = each._utility.at(each._node, own, each._rows[:, None], latents)
                if not np.allclose(found, expected[each._people], rtol=EQUAL_WITHIN, atol=0):
                    raise InputError(
                        f"the effect of {show(self._price or 'the price')} differs between a "
                        "person's rows, or between before and after, but welfare needs one "
                        "marginal utility of money for each person; keep the price linear, and "
                        "the same for all alternatives"
                    )
