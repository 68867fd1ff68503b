"""The `Tastes` protocol for a linear-in-parameters logit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...data.grouping import Grouping
from ...data.table import Table
from ...protocols.tastes import Coefficient, Observations, PartWorths, TasteClass, Valuation
from ..saved_form import save_people
from ..specification import Specification
from ..terms import columns_read
from .cases import Cases
from .part_worths import attributes_of, centred_codes, mean_utilities, utility_draws
from .population import Population
from .profiles import PeopleSummary
from .willingness_to_pay import valuation


@dataclass(frozen=True)
class NamedMarginals:
    """The `Marginals` of a population, whose own methods take coefficients by position."""

    population: Population
    names: list[str]

    def mean(self, name: str) -> float:
        return self.population.mean(self.names.index(name))

    def standard_deviation(self, name: str) -> float:
        return self.population.standard_deviation(self.names.index(name))

    def quantiles(self, name: str, levels: np.ndarray) -> np.ndarray:
        return self.population.quantiles(self.names.index(name), levels)

    def share_positive(self, name: str) -> float:
        return self.population.share_positive(self.names.index(name))


@dataclass(frozen=True)
class LogitTastes:
    """The tastes of some people under a specification. `protocols.tastes` documents the members."""

    specification: Specification
    people: PeopleSummary
    #: The parameters at which `people` was summarized.
    estimates: np.ndarray

    @property
    def classes(self) -> list[TasteClass]:
        specification = self.specification
        labels = specification.classes.labels if specification.classes else [""]
        each_class = zip(
            labels, self.people.class_shares, specification.class_positions, strict=True
        )
        return [
            TasteClass(label, share, specification.one_class.names, positions)
            for label, share, positions in each_class
        ]

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        specification = self.specification
        found = {
            name: Coefficient(
                specification.random.get(name, "normal"),  # error components are normal
                is_random=True,
                is_skewed=distribution.logarithmic,
            )
            for name, distribution in specification.mixed.items()
        }
        for name in specification.within:
            found.setdefault(name, Coefficient("normal", is_random=False, is_skewed=False))
        for name in specification.shifts:
            found.setdefault(name, Coefficient("fixed", is_random=False, is_skewed=False))
        return found

    @property
    def correlated(self) -> list[str]:
        return self.specification.correlated

    @property
    def characteristics(self) -> set[str]:
        return {name for formula in self.specification.shifts.values() for name in formula.inputs}

    @property
    def utility_inputs(self) -> set[str]:
        terms = [term for term, _ in self.specification.terms]
        return self.characteristics | set(columns_read(terms))

    @property
    def population(self) -> str:
        return self.people.population

    @property
    def attributes(self) -> list[str]:
        return attributes_of(self.specification)

    def of_person(self, person: Table, population: str) -> Self:
        formulas = self.specification.shifts.values()
        profile = np.column_stack([each for by in formulas for each in by.columns(person)])
        shares = np.ones((len(self.specification.class_positions), 1))
        people = replace(
            self.people, profiles=profile, profile_shares=shares, population=population
        )
        return replace(self, people=people)

    def marginals(self, class_number: int, class_params: np.ndarray) -> NamedMarginals:
        population = self._in_class(class_number, class_params)
        return NamedMarginals(population, self.specification.coefficients)

    def cholesky_factor(self, class_params: np.ndarray) -> np.ndarray:
        rows = [self.specification.coefficients.index(name) for name in self.correlated]
        loadings = Population.at(self.specification, class_params).loadings
        return loadings[0, rows, : len(self.specification.mixed)]

    def willingness_to_pay(self, price: str | None, observations: Observations) -> Valuation:
        return valuation(self.specification, self.people, self.estimates, price, observations)

    def part_worths(
        self, grouping: Grouping, weights: np.ndarray, rows: dict[str, np.ndarray]
    ) -> PartWorths:
        specification, cases = self.specification, Cases.of_summary(self.people)
        codes = centred_codes(specification, grouping, rows)
        if any(each.shape[1] > 1 for own in codes for each in own.values()):
            first_rows = grouping.first_row[grouping.first_situation[:-1]]
            cases = Cases.of_rows(specification, grouping.table, self.estimates)
            cases = cases.select(first_rows, weights)

        def in_each_class(
            params: np.ndarray,
        ) -> Iterator[tuple[Population, np.ndarray, np.ndarray]]:
            equal = np.ones(len(cases.profiles))
            for number, own in enumerate(params[specification.class_positions]):
                population = Population.at(specification, own, cases.profiles, equal)
                yield population, cases.shares(number), cases.profile

        def means(params: np.ndarray) -> np.ndarray:
            by_class = [mean_utilities(codes, *each) for each in in_each_class(params)]
            return self._class_shares(params) @ by_class

        def draws(params: np.ndarray) -> tuple[np.ndarray, list[list[np.ndarray]]]:
            by_class = [utility_draws(codes, *each) for each in in_each_class(params)]
            return self._class_shares(params), by_class

        return PartWorths(means, draws)

    def saved(self) -> dict[str, Any]:
        return save_people(self.people)

    def _in_class(self, class_number: int, class_params: np.ndarray) -> Population:
        shares = self.people.profile_shares[class_number]
        return Population.at(self.specification, class_params, self.people.profiles, shares)

    def _class_shares(self, params: np.ndarray) -> np.ndarray:
        """Return the classes' shares to first order around the estimates, for the delta method."""
        change = (params - self.estimates)[self.specification.of_membership]
        if not change.any():  # a saved fit of version 3 may lack the Jacobian
            return self.people.class_shares
        return self.people.class_shares + self.people.class_share_jacobian @ change
