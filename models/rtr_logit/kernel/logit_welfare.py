"""A logit's change in consumer surplus between two scenarios.

It is the change in the log-sum, divided by the marginal utility of money (Small and Rosen 1981;
Train 2009, chapter 3). `surplus` computes both for each draw.
"""

from dataclasses import replace

import numpy as np

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.likelihood.options import thread_count
from adaptive_rtr.likelihood.sample import DRAW_TYPES, Sample, power_of_two_above
from adaptive_rtr.likelihood.threads import Threads

from ..data.grouping import Grouping
from ..spec.design import (
    Design,
    build_design,
    columns_of,
    personal_traits,
    prior_class_probabilities,
)
from ..spec.price import check_only_price_term, price_coefficient
from ..spec.specification import Specification
from ..spec.stages import first_choices
from ..spec.tastes.population import Population
from .layout import new_scratch
from .mixed import mixed_kernel
from .surplus import ChoiceSets, surplus

#: About this many draws are divided among the people. More are more exact, and slower.
TOTAL_DRAWS = 2**17
#: A design column's derivatives in the price count as equal within this relative difference. It
#: must exceed round-off, and stay far below any real nonlinearity.
DERIVATIVE_TOLERANCE = 1e-6


class LogSumChange:
    """The gain from one scenario to another, for people with these `weights`."""

    def __init__(
        self,
        specification: Specification,
        before: Grouping,
        after: Grouping,
        weights: np.ndarray,
        price: str | None,
    ) -> None:
        old, new = (build_design(specification, x, first_choices(x)) for x in (before, after))
        check_same_traits(specification, before, after)
        self._specification, self._design, self._weights = specification, old, weights
        self._money_derivatives = _money_derivatives(specification, before, price)
        in_after = _money_derivatives(specification, after, price)
        # Somebody who is left with only the opt-out has no price to compare.
        change = (in_after - self._money_derivatives)[in_after.any(axis=1)]
        sizes = np.abs(self._money_derivatives).max(axis=0)
        if (differs := (np.abs(change) > DERIVATIVE_TOLERANCE * sizes).any(axis=0)).any():
            name = specification.coefficients[differs.argmax()]
            raise InputError(
                f"the effect of the price through {show(name)} "
                "differs between before and after, but welfare needs one marginal utility of "
                "money for each person; keep the price linear, and what it interacts with the same"
            )
        self._choice_sets = (
            _choice_sets_of(specification, before, old),
            _choice_sets_of(specification, after, new),
        )
        total = TOTAL_DRAWS if specification.mixed else 1
        self._draws = power_of_two_above(total // old.n_people)
        kernel = mixed_kernel(old, specification.mixing)
        self._sample = Sample(kernel, DRAW_TYPES["sobol"], np.uint64(0))

    def draws(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain per situation, and its weight, for each class, person and draw."""
        specification, design = self._specification, self._design
        situations, gains = np.diff(design.first_situation), []
        for class_params in params[specification.class_positions]:
            old, money = self._log_sums(class_params, self._choice_sets[0])
            new, _ = self._log_sums(class_params, self._choice_sets[1])
            with np.errstate(divide="ignore", invalid="ignore"):
                gains.append(np.where(new == old, 0, (new - old) / money) / situations[:, None])
        in_class = prior_class_probabilities(specification, design, params)
        weights = np.repeat(in_class.T * self._weights * situations, self._draws)
        return np.ravel(gains), weights / weights.sum()

    def has_mean(self, params: np.ndarray) -> bool:
        """Return False if the marginal utility of money has density at zero.

        Raise if, in some class, it is positive for nobody.
        """
        specification, traits = self._specification, np.unique(self._design.traits, axis=0)
        involved, has_mean = np.flatnonzero(self._money_derivatives.any(axis=0)).tolist(), True
        for number, class_params in enumerate(params[specification.class_positions], start=1):
            population = Population.at(specification, class_params, traits, np.ones(len(traits)))
            _, money = self._log_sums(class_params, self._choice_sets[0])
            check_money_has_utility(specification, money, number)
            has_mean &= (money > 0).all() and all(map(population.has_reciprocal_mean, involved))
        return bool(has_mean)

    def _log_sums(self, class_params: np.ndarray, choice_sets: ChoiceSets) -> np.ndarray:
        """Return two arrays of people × draws: summed log-sums, and marginal utilities of money."""
        mixing, panel = self._specification.mixing, choice_sets.panel
        n_people = self._design.n_people
        out = np.empty((2, n_people, self._draws))

        def task(people: np.ndarray) -> None:
            draws = self._sample.draws(None, people, np.full(len(people), self._draws))
            memory = new_scratch(mixing, panel.widest_situation, 0, 0, panel.tree)
            surplus(
                people,
                class_params,
                mixing,
                choice_sets,
                self._money_derivatives,
                draws,
                memory,
                out,
            )

        costs = self._sample.kernel.cost(0) * self._draws
        list(Threads(thread_count(None)).map(task, np.arange(n_people), costs))
        return out


def check_same_traits(specification: Specification, before: Grouping, after: Grouping) -> None:
    """Raise if the characteristics on which people's tastes depend differ between scenarios."""
    old, new = (personal_traits(specification, each) for each in (before, after))
    if not np.array_equal(old, new):
        raise InputError(
            "people's characteristics differ between before and after, and so would their "
            "tastes; change only alternatives and attributes"
        )


def check_money_has_utility(specification: Specification, money: np.ndarray, number: int) -> None:
    """Raise if money's marginal utility is never positive in a class, counted from 1."""
    if (money <= 0).all():
        where = f" in class {number}" if specification.classes else ""
        raise InputError(
            f"a higher price does not lower utility{where}, so a gain has no value in "
            "money; check the price's name, or bound its coefficient"
        )


def _choice_sets_of(specification: Specification, grouping: Grouping, design: Design) -> ChoiceSets:
    """Return the design with its references' attributes, which a log-sum needs as well."""
    reference_attributes = np.zeros((design.n_people, len(specification.coefficients)))
    for k, column in enumerate(columns_of(specification, grouping)):
        reference_attributes[:, k] = np.add.reduceat(
            column[design.references], design.first_situation[:-1]
        )
    return ChoiceSets(design.panel, reference_attributes)


def _money_derivatives(
    specification: Specification, grouping: Grouping, price: str | None
) -> np.ndarray:
    """Return people × coefficients: what a price that is lower by one adds to each design column.

    A row times the coefficients is that person's marginal utility of money. `price` names a column
    of the data, which may act through several terms, or else a coefficient.
    """
    derivatives = np.zeros((len(grouping.people), len(specification.coefficients)))
    if specification.price is not None or price not in specification.inputs:
        k = price_coefficient(specification, price)
        check_only_price_term(specification, k)
        derivatives[:, k] = 1 if specification.price else -1
        return derivatives
    table = grouping.table
    # A lower price could leave the range of a log, which would hide the error below.
    dearer = replace(grouping, table=table.with_values(price, table.numbers(price) + 1))
    priced = np.flatnonzero(~table.optout_rows)
    if not len(priced):
        return derivatives
    people, starts = np.unique(grouping.person_of_row[priced], return_index=True)
    columns = (columns_of(specification, each) for each in (grouping, dearer))
    for k, (new, old) in enumerate(zip(*columns, strict=True)):
        change = (new - old)[priced]
        ranges = np.maximum.reduceat(change, starts) - np.minimum.reduceat(change, starts)
        if ranges.max() > DERIVATIVE_TOLERANCE * np.abs(change).max():
            raise InputError(
                f"the effect of {show(price)} through {show(specification.coefficients[k])} "
                "differs between a person's rows, but welfare needs one marginal utility of money "
                "for each; keep the price linear, and the same for all alternatives"
            )
        derivatives[people, k] = change[starts]
    return derivatives
