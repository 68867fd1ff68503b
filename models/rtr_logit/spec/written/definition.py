"""What the user wrote for a `ChoiceModel`, apart from any data."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from adaptive_rtr.errors import show

from ...data.grouping import Grouping
from ...data.table import Table
from ..expressions import Evaluator, columns_in
from ..formula import Formula
from . import syntax
from .indicators import Indicator


@dataclass(frozen=True)
class Written:
    """A utility in named coefficients, with any latent variables and their indicators.

    A latent variable is its structural formula times coefficients, plus a standard normal.
    """

    #: One expression for all alternatives, or one for each alternative's label.
    utility: str | dict[str, str]
    #: The named coefficients, with their start values.
    starts: dict[str, float]
    define: dict[str, str]
    #: Each latent variable's structural formula, which may be empty.
    latent: dict[str, Formula]
    #: For each column that is an indicator, the text of its density.
    indicators: dict[str, str]
    #: Learned from the training data: each ordered indicator's answers, and as in `Formula`.
    categories: dict[str, list[float]] = field(default_factory=dict)
    constants: dict[str, list[float]] = field(default_factory=dict)

    @cached_property
    def symbols(self) -> set[str]:
        """The names in the trees that are no columns."""
        return {*self.starts, *self.latent}

    @cached_property
    def definitions(self) -> dict[str, ast.expr]:
        return syntax.parsed_definitions(self.define)

    @cached_property
    def utilities(self) -> dict[str | None, ast.expr]:
        """The tree of each alternative's utility. That of all alternatives has the key None."""
        texts = self.utility.items() if isinstance(self.utility, dict) else [(None, self.utility)]
        return {
            key: syntax.expanded(text, utility_of(key), self.definitions) for key, text in texts
        }

    @cached_property
    def measurements(self) -> list[Indicator]:
        return [
            Indicator.of(
                name, syntax.expanded(text, f"the indicator {show(name)}", self.definitions)
            )
            for name, text in self.indicators.items()
        ]

    def structural(self, latent: str) -> list[str]:
        """Return the names of the coefficients in a latent variable's formula."""
        return [f"{latent}.{name}" for name in self.latent[latent].names]

    def cuts(self, indicator: Indicator) -> list[str]:
        """Return the names of an indicator's cut points, unless it has none or the user's own."""
        if not indicator.is_ordered or indicator.cuts is not None:
            return []
        count = len(self.categories[indicator.column]) - 1
        return [f"cut.{indicator.column}.{k}" for k in range(1, count + 1)]

    def outcomes(self, indicator: Indicator, grouping: Grouping) -> np.ndarray:
        """Return each person's answer to an indicator, as its density takes it, or NaN."""
        return indicator.outcomes(grouping, self.categories.get(indicator.column))

    @property
    def groups(self) -> dict[str, list[str]]:
        """The coefficients of each latent variable's formula, and each indicator's cut points."""
        cuts = {f"cut.{each.column}": self.cuts(each) for each in self.measurements}
        return {name: self.structural(name) for name in self.latent} | cuts

    @cached_property
    def coefficients(self) -> list[str]:
        """The named coefficients, then the structural ones, then the cut points."""
        return [*self.starts, *(name for names in self.groups.values() for name in names)]

    @cached_property
    def utility_inputs(self) -> list[str]:
        """The columns that the utility's expressions read."""
        names = (name for tree in self.utilities.values() for name in columns_in(tree))
        return [name for name in dict.fromkeys(names) if name not in self.symbols]

    @cached_property
    def is_linear(self) -> bool:
        """Whether a formula could state the model: each term is one coefficient times data."""
        return not (self.latent or self.indicators) and all(
            syntax.is_linear(tree, self.symbols) for tree in self.utilities.values()
        )

    @cached_property
    def has_regret(self) -> bool:
        return any(syntax.REGRET in syntax.calls(tree) for tree in self.utilities.values())

    def without_latents(self) -> Self:
        """Return the same model with each latent variable at zero."""
        return replace(self, define=self.define | dict.fromkeys(self.latent, "0"), latent={})

    def data_warnings(self, table: Table) -> Iterator[str]:
        """Yield a warning for each suspicious value or label in the columns that it reads."""
        evaluator = Evaluator(table, "in the utility", self.constants)
        for tree in self.utilities.values():
            for part in syntax.data_parts(tree, self.symbols):
                yield from evaluator.data_warnings(part)
        for name in filter(evaluator.has, self.indicators):
            for text in evaluator.data_warnings(ast.Name(name)):
                yield f"{text}. In an indicator, make such an answer blank instead"


def utility_of(alternative: str | None) -> str:
    """Return what messages call an alternative's utility, or that of all alternatives."""
    return "the utility" if alternative is None else f"the utility of {show(alternative)}"
