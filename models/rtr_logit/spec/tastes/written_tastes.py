"""The `Tastes` protocol for a model whose utility is written as an expression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_rtr.errors import InputError
from adaptive_rtr.graph.nodes import BY_DRAW, BY_ROW, Node
from adaptive_rtr.likelihood.sobol import sobol_normals, sobol_points

from ...data.grouping import Grouping
from ...protocols.tastes import Observations, PartWorths, Valuation
from ..derivatives import UndefinedDerivative, is_constant
from .cases import Cases
from .logit_tastes import LogitTastes
from .population import JOINT_DRAWS
from .written_utility import TAIL_STRETCH, WrittenUtility


class WrittenTastes(LogitTastes):
    """Coefficients are distributed as in a linear model, but their ratios are not its ratios."""

    @property
    def utility_inputs(self) -> set[str]:
        specification = self.specification
        assert specification.written is not None
        structural = (name for each in specification.latent.values() for name in each.inputs)
        return super().utility_inputs | {*specification.written.utility_inputs, *structural}

    @property
    def attributes(self) -> list[str]:
        return []

    def part_worths(
        self, grouping: Grouping, weights: np.ndarray, rows: dict[str, np.ndarray]
    ) -> PartWorths:
        raise InputError("part-worths need a utility that is a formula; use MixedLogit, or wtp")

    def willingness_to_pay(self, price: str | None, observations: Observations) -> Valuation:
        """Each person's weight is divided among the rows in which both columns have an effect."""
        specification, table, person = self.specification, observations.table, observations.person
        utility, first_class = WrittenUtility(specification, table), self._first_class
        money = utility.of_money(price)
        priced = (observations.weights > 0) & ~table.optout_rows
        priced &= utility.rows_with_effect(money, first_class)
        if not priced.any():
            raise InputError("the price has no effect on utility for any of these people")
        in_class = np.ones((len(specification.class_positions), len(table)))
        if len(table) > 1:
            in_class = Cases.of_rows(specification, table, self.estimates).weights
        ratios, undefined = {}, {}
        for name, columns in utility.variables.items():
            if name == price or observations.attributes.isdisjoint(columns):
                continue
            try:
                marginal = utility.marginal(name)
            except UndefinedDerivative as error:
                undefined[name] = str(error)
                continue
            if len(
                rows := np.flatnonzero(priced & utility.rows_with_effect(marginal, first_class))
            ):
                weights = observations.weights[rows] / np.bincount(person[rows])[person[rows]]
                ratios[name] = _Ratio(utility, marginal, money, rows, in_class[:, rows] * weights)
            else:
                undefined[name] = "it has no effect in any row in which the price has one"
        normals = sobol_normals(sum(specification.dimensions), JOINT_DRAWS, skipped=1)
        return Valuation(
            lambda number, class_params: _Ratios(ratios, number, class_params, normals),
            varies=any(each.varies(first_class, normals) for each in ratios.values()),
            undefined=undefined,
            by_coefficient=[],
        )

    @property
    def _first_class(self) -> np.ndarray:
        return self.estimates[self.specification.class_positions[0]]


@dataclass(frozen=True)
class _Ratio:
    """An attribute's marginal utility and that of money, in some rows."""

    utility: WrittenUtility
    attribute: Node
    money: Node
    rows: np.ndarray
    #: Classes × rows.
    weights: np.ndarray

    @property
    def is_random(self) -> bool:
        return bool((self.attribute.varies | self.money.varies) & BY_DRAW)

    def values(self, params: np.ndarray, rows: np.ndarray, latents: np.ndarray) -> np.ndarray:
        above, below = (
            self.utility.at(x, params, rows, latents) for x in (self.attribute, self.money)
        )
        if not below.any():
            return np.full(below.shape, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(above == 0, 0, above / below)

    def varies(self, params: np.ndarray, normals: np.ndarray) -> bool:
        """Return whether the ratio differs between rows, for given tastes."""
        return bool((self.attribute.varies | self.money.varies) & BY_ROW) and not is_constant(
            self.values(params, self.rows, normals[:, 3:4])
        )

    @cached_property
    def drawn_rows(self) -> list[np.ndarray]:
        """For each class, a row for each draw, in proportion to the rows' weights."""
        uniforms = sobol_points(1, JOINT_DRAWS)[0] + 0.5 / JOINT_DRAWS
        return [
            self.rows[np.searchsorted(np.cumsum(each)[:-1], uniforms * each.sum())]
            for each in self.weights
        ]


@dataclass(frozen=True)
class _Ratios:
    """The `WillingnessToPay` in one class, at some parameters."""

    ratios: dict[str, _Ratio]
    class_number: int
    class_params: np.ndarray
    #: Latents × draws.
    normals: np.ndarray

    @property
    def names(self) -> list[str]:
        return list(self.ratios)

    @property
    def has_mean(self) -> bool:
        """Whether the marginal utility of money keeps one sign, far out into the tails."""
        stretched = TAIL_STRETCH * self.normals
        signs = (
            np.sign(each.utility.at(each.money, self.class_params, self._rows(each), stretched))
            for each in self.ratios.values()
        )
        return all(abs(each.mean()) == 1 for each in signs)

    def means(self) -> np.ndarray:
        return np.array([self._mean(each) for each in self.ratios.values()])

    def draws(self) -> list[np.ndarray]:
        return [self._draws(each) for each in self.ratios.values()]

    def _mean(self, ratio: _Ratio) -> float:
        if ratio.is_random:
            return self._draws(ratio).mean()
        values = ratio.values(self.class_params, ratio.rows, self.normals[:, :1])
        return float(np.average(values, weights=ratio.weights[self.class_number]))

    def _draws(self, ratio: _Ratio) -> np.ndarray:
        return ratio.values(self.class_params, self._rows(ratio), self.normals)

    def _rows(self, ratio: _Ratio) -> np.ndarray:
        return ratio.drawn_rows[self.class_number]
