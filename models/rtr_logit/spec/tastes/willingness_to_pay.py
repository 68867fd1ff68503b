"""Willingness to pay: an attribute's marginal utility over that of money.

For willingness-to-pay space, see Train and Weeks (2005).
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from adaptive_rtr.errors import InputError

from ...protocols.tastes import Observations, Valuation
from ..derivatives import Gradient, is_constant
from ..specification import Specification
from .cases import Cases
from .marginal_utilities import MarginalUtilities, Valued
from .population import Population
from .profiles import PeopleSummary


@dataclass(frozen=True)
class Ratio:
    """The two marginal utilities of one willingness to pay, in some cases."""

    cases: Cases
    attribute: Gradient
    money: Gradient


def valuation(
    specification: Specification,
    people: PeopleSummary,
    estimates: np.ndarray,
    price: str | None,
    observations: Observations,
) -> Valuation:
    """Return the willingness to pay for each attribute, over the observations.

    Each person's weight is divided among their rows. Rows in which the price has no effect, such as
    the opt-out's, take no part. Where the derivatives are the same in all rows, only tastes differ,
    and the summary `people` may stand for the observations.
    """
    table, person = observations.table, observations.person
    utilities = MarginalUtilities(specification, price, table, observations.attributes)
    money = {k: -each for k, each in utilities.of_price.items()}
    priced = (observations.weights > 0) & ~table.optout_rows
    priced &= np.asarray(sum(np.abs(each) for each in money.values())) > 0
    if not priced.any():
        raise InputError("the price has no effect on utility for any of these people")
    summary, valued, undefined = Cases.of_summary(people), *utilities.valued()
    by_coefficient = []
    if (
        table.frame.columns.empty
    ):  # with no rows to average over, each coefficient still has a value
        known = {row.name for row in valued}
        by_coefficient = [
            row for row in utilities.coefficients_of(undefined) if row.name not in known
        ]
        valued = sorted(valued + by_coefficient, key=lambda row: min(row.gradient))
    all_rows: list[Cases] = []
    varying = []

    def ratio(row: Valued) -> Ratio:
        rows = np.flatnonzero(priced & row.applies if (priced & row.applies).any() else priced)
        gradients = _in_rows(row.gradient, rows), _in_rows(money, rows)
        varies = any(len(each) > 1 for gradient in gradients for each in gradient.values())
        varying.append(varies)
        if observations.are_summarized and not varies:
            return Ratio(summary, *gradients)
        all_rows[:] = all_rows or [Cases.of_rows(specification, table, estimates)]
        weights = observations.weights[rows] / np.bincount(person[rows])[person[rows]]
        cases = all_rows[0].select(rows, weights)
        return Ratio(cases if varies else cases.merged(), *gradients)

    ratios = {row.name: ratio(row) for row in valued}

    coefficient = specification.mixing.coefficient
    scale = [0] * specification.mixing.scaled
    rows = [
        (
            partial(UtilityRatios, specification, {name: each}),
            np.isin(coefficient, [*scale, *each.attribute, *each.money]),
        )
        for name, each in ratios.items()
    ]
    in_class, names = (
        partial(UtilityRatios, specification, ratios),
        [x.name for x in by_coefficient],
    )
    return Valuation(in_class, any(varying), undefined, names, rows)


def _in_rows(gradient: Gradient, rows: np.ndarray) -> Gradient:
    """Return a gradient in some rows, without zeros, and with one number for each constant."""
    found = {k: each[rows] if len(each) > 1 else each for k, each in gradient.items()}
    return {k: each[:1] if is_constant(each) else each for k, each in found.items() if each.any()}


class UtilityRatios:
    """The `WillingnessToPay` in one class, at some parameters."""

    def __init__(
        self,
        specification: Specification,
        ratios: dict[str, Ratio],
        class_number: int,
        class_params: np.ndarray,
    ) -> None:
        self.names, self._each = list(ratios), list[_RatioDistribution]()
        for ratio in ratios.values():
            profiles, shares = ratio.cases.profiles, ratio.cases.shares(class_number)
            population = Population.at(
                specification, class_params, profiles, np.ones(len(profiles))
            )
            self._each.append(_RatioDistribution(ratio, shares, population))

    @property
    def has_mean(self) -> bool:
        return all(each.has_mean for each in self._each)

    def means(self) -> np.ndarray:
        return np.array([each.mean() for each in self._each])

    def draws(self) -> list[np.ndarray]:
        return [each.draws() for each in self._each]


@dataclass(frozen=True)
class _RatioDistribution:
    """The distribution of a `Ratio` over its cases, which have these shares, and over tastes."""

    ratio: Ratio
    shares: np.ndarray
    population: Population

    @property
    def has_mean(self) -> bool:
        """Whether the marginal utility of money keeps one sign, and has no density at zero.

        In willingness-to-pay space the scale cancels, unless a term lies outside it.
        """
        population, money = self.population, self.ratio.money
        is_scaled = population.mixing.scaled
        if is_scaled and any(k >= self._inside for k in money):
            if any(map(population.is_random, money)):
                return False
            return bool(abs(np.sign(self._at_means(money)).mean()) == 1)
        is_divided = is_scaled and any(k >= self._inside for k in self.ratio.attribute)
        if is_divided and not population.has_reciprocal_mean(0):
            return False
        lowest = highest = np.zeros(len(self.shares))
        may_touch_zero = np.zeros(len(self.shares), dtype=bool)
        for k, derivative in money.items():
            is_scale = is_scaled and k == 0
            support = np.ones((2, 1)) if is_scale else population.support(k)[:, self._profile]
            ends = np.where(derivative == 0, 0, support) * derivative
            lowest, highest = lowest + ends.min(axis=0), highest + ends.max(axis=0)
            if is_scale or population.has_reciprocal_mean(k):
                may_touch_zero |= population.is_random(k) & (derivative != 0)
        positive = (lowest > 0) | (may_touch_zero & (lowest == 0) & (highest > 0))
        negative = (highest < 0) | (may_touch_zero & (highest == 0) & (lowest < 0))
        return bool(positive.all() or negative.all())

    def mean(self) -> float:
        """Return the mean: by quadrature, unless money has several terms and one is random."""
        population, attribute, money = self.population, self.ratio.attribute, self.ratio.money
        if len(money) == 1:
            ((price, derivative),) = money.items()
            total = np.zeros(len(self.shares))
            for k, each in attribute.items():
                means = (
                    population.means(k) if k < self._inside else population.mean_ratios(k, price)
                )
                total += each * (1 if k == price else means[self._profile])
            return float(self.shares @ (total / derivative))
        if any(map(population.is_random, money)):
            return float(self.draws().mean())
        return float(self.shares @ (self._at_means(attribute) / self._at_means(money)))

    def draws(self) -> np.ndarray:
        """Return draws. They are infinite where money has no utility, and NaN if it never has."""
        attribute, money = self.ratio.attribute, self.ratio.money
        needed = list({*attribute, *money})
        case, drawn = self.population.draws_of_cases(needed, self.shares, self._profile)
        values = dict(zip(needed, drawn, strict=True))
        if self._inside:  # these are in units of the scale
            scale = np.where(values[0] == 0, 1e-150, values[0])
            values = {k: each if k < self._inside else each / scale for k, each in values.items()}
            values[0] = np.ones(len(case))
        above, below = np.zeros((2, len(case)))
        for total, gradient in ((above, attribute), (below, money)):
            for k, each in gradient.items():
                total += (each[case] if len(each) > 1 else each) * values[k]
        if not below.any():
            return np.full(len(case), np.nan)
        # A zero, as from a censored coefficient, is the limit of the other people's values.
        below[below == 0] = np.copysign(0, np.sign(below).sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(above == 0, 0, above / below)

    def _at_means(self, gradient: Gradient) -> np.ndarray:
        """Return each case's mean marginal utility, where any scale is not random."""
        population, total = self.population, np.zeros(len(self.shares))
        for k, each in gradient.items():
            means = population.means(k) * (population.means(0) if 0 < k < self._inside else 1)
            total += each * means[self._profile]
        return total

    @property
    def _profile(self) -> np.ndarray:
        return self.ratio.cases.profile

    @cached_property
    def _inside(self) -> int:
        """The number of coefficients in units of the price, which is zero in preference space."""
        mixing = self.population.mixing
        return mixing.inside if mixing.scaled else 0
