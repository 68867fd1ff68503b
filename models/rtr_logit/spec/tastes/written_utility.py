"""The marginal utilities of a written model, by the chain rule through the data that it reads."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from adaptive_rtr.errors import InputError, unknown
from adaptive_rtr.graph.derivatives import gradient
from adaptive_rtr.graph.evaluation import evaluate
from adaptive_rtr.graph.functions import total
from adaptive_rtr.graph.nodes import BY_ROW, Graph, Node, in_order

from ...data.table import Table
from ..derivatives import DesignColumn, UndefinedDerivative, design_columns
from ..formula import Formula
from ..specification import Specification
from ..terms import Factor
from ..written.inputs import Source, View
from ..written.nodes import ModelNodes

#: To judge whether the marginal utility of money can be zero, the latents are stretched by this
#: factor, which takes the furthest of some thousand draws to over ten standard deviations.
TAIL_STRETCH = 4.0


class _LazyInputs:
    """`Inputs` with a line for each row, whose values are computed only if they are needed."""

    def __init__(self, n_rows: int) -> None:
        self.graph, self._n_rows = Graph(), n_rows
        self.by_key: dict[Hashable, Node] = {}
        self._sources: list[Source] = []
        self._values: dict[int, np.ndarray] = {}

    def node(self, source: Source, view: View | None = None) -> Node:
        if source.key not in self.by_key:
            self.by_key[source.key] = self.graph.input("column", len(self._sources), BY_ROW)
            self._sources.append(source)
        return self.by_key[source.key]

    def where_true(self, view: View, condition: Node) -> View:
        return view

    def values(self, column: Node) -> np.ndarray:
        if column.value not in self._values:
            found = self._sources[column.value].values()
            self._values[column.value] = np.broadcast_to(found, self._n_rows)
        return self._values[column.value]


class WrittenUtility:
    """The utility in each row of a table, as a function of the columns that it reads."""

    def __init__(self, specification: Specification, table: Table) -> None:
        if specification.written and specification.written.has_regret:
            raise InputError(
                "a regret depends on the other alternatives' attributes, so the model has no "
                "marginal utilities, and no willingness to pay or welfare; use elasticities"
            )
        self._specification, self._table = specification, table
        self._inputs, view = _LazyInputs(len(table)), View.of(np.arange(len(table)))
        self._nodes = ModelNodes(specification, table, self._inputs, view)
        self._utility = self._nodes.utility(view)

    @cached_property
    def variables(self) -> dict[str, list[str]]:
        """What has a marginal utility, with the table's columns behind each.

        These are numeric columns, step functions of them, and the levels of a formula's categories.
        """
        found: dict[str, list[str]] = {}
        for column in self._columns.values():
            found |= column.variables
            if name := self._level_name(column):
                found[name] = list(column.categories)
        return found

    def of_money(self, price: str | None) -> Node:
        """Return the marginal utility of money. `price` is a column, or else a coefficient."""
        if price is None and self._specification.price is None:
            raise InputError('name the price\'s column, like price="cost"')
        price = price or self._specification.price.text  # type: ignore[union-attr]
        if price not in self.variables:
            raise unknown("numeric column", price, self.variables, "given as the price")
        try:
            return -self.marginal(price)
        except UndefinedDerivative as error:
            raise InputError(f"the marginal utility of money is not known: {error}") from None

    def marginal(self, variable: str) -> Node:
        """Return the derivative in one of `variables`. Raise if the table lacks what that needs."""
        terms = []
        for key, column in self._columns.items():
            if variable == self._level_name(column):
                terms.append(self._slopes[key])
            elif variable in column.variables:
                inner = column.derivative(variable, self._table)
                source = Source(("derivative", key, variable), inner.copy)
                terms.append(self._slopes[key].times(self._inputs.node(source)))
        found = total(terms)
        try:
            for node in (each for each in in_order([found]) if each.operation == "column"):
                self._inputs.values(node)
        except InputError:
            if len(self._table) > 1:
                raise
            raise UndefinedDerivative(
                "it depends on the data; pass data, or give their values in group"
            ) from None
        return found

    def at(
        self, node: Node, class_params: np.ndarray, rows: np.ndarray, latents: np.ndarray
    ) -> np.ndarray:
        """Return a node's values in some rows. Each latent has a shape that suits `rows`."""

        def value_of(leaf: Node) -> np.ndarray:
            if leaf.operation == "column":
                return self._inputs.values(leaf)[rows]
            return (latents if leaf.operation == "latent" else class_params)[leaf.value]

        shape = np.broadcast_shapes(rows.shape, latents.shape[1:])
        return np.broadcast_to(evaluate([node], value_of)[0], shape)

    def rows_with_effect(self, node: Node, class_params: np.ndarray) -> np.ndarray:
        """Return the rows in which a marginal utility is not zero for all parameters and tastes."""
        rng = np.random.default_rng(0)
        nearby = class_params * rng.uniform(0.99, 1, len(class_params)) + 1e-6
        latents = rng.normal(size=(len(self._nodes.latents), 1, 8))
        values = self.at(node, nearby, np.arange(len(self._table))[:, None], latents)
        return np.asarray(np.nan_to_num(values).any(axis=1))

    @cached_property
    def _columns(self) -> dict[Hashable, DesignColumn]:
        """What the utility reads, by the key of its source."""
        written = self._specification.written
        formula = Formula("", "the utility", constants=written.constants if written else {})
        terms = {each.position: each for each in design_columns(self._specification)}
        parts = {
            text: DesignColumn(-1, formula, (Factor(text, tree),), [None], 1.0)
            for text, tree in self._nodes.data_parts.items()
        }
        return {**terms, **parts}  # type: ignore[dict-item]

    @cached_property
    def _slopes(self) -> dict[Hashable, Node]:
        columns = [self._inputs.by_key[key] for key in self._columns]
        return dict(zip(self._columns, gradient(self._utility, columns), strict=True))

    def _level_name(self, column: DesignColumn) -> str | None:
        """The coefficient's name, if the column is a level of a category."""
        is_level = len(column.term) == 1 and column.categories
        return self._specification.coefficients[column.position] if is_level else None
