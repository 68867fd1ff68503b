"""A specification's coefficients, latent variables and utilities, as nodes of an expression graph.

The graph's parameters are those of one class. Its *latents* are standard normals: one for each
random coefficient, then one for each *latent variable*, and last those that vary `within` a person.

    coefficient = link(mean + sd × z + within × w + Σ shift × trait)        (see `Mixing`)
    latent variable = Σ coefficient × trait + z

`flag.times(x)` is zero where the flag is, even if x is not a number there; `flag * x` would be NaN.
"""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from adaptive_rtr.errors import InputError, label, listing, show
from adaptive_rtr.graph.functions import ELEMENTWISE, logical_not, maximum, minimum, total, where
from adaptive_rtr.graph.nodes import BY_DRAW, BY_PARAMETER, Node
from adaptive_rtr.graph.text import FUNCTIONS, node_of

from ...data.table import Table
from .. import distributions
from ..columns import term_columns
from ..expressions import Evaluator, columns_in
from ..formula import Formula
from ..specification import Specification
from . import syntax
from .definition import utility_of
from .inputs import Inputs, Source, View

#: The functions of parameters beyond the toolkit's, with their numbers of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Node], int]] = FUNCTIONS | {
    "I": (lambda x: x, 1),
    "boxcox": (ELEMENTWISE["boxcox"], 2),
    "clip": (lambda x, low, high: minimum(maximum(x, low), high), 3),
    "where": (where, 3),
}
#: It needs more than its arguments' nodes, so it is here only to be suggested for a misspelling.
_REGRET = {syntax.REGRET: (total, 4)}
_COMPARISONS = {ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal"}
#: For `regret`: each other alternative of the situation, with whether it is available.
type Rivals = Sequence[tuple[View, Node]]


class ModelNodes:
    """The nodes of one specification on one table. `person` has a row of each line's person."""

    def __init__(
        self, specification: Specification, table: Table, inputs: Inputs, person: View
    ) -> None:
        self._specification, self._table, self._inputs = specification, table, inputs
        self._person, self._written, self.graph = person, specification.written, inputs.graph
        self.parameters = [
            self.graph.input("parameter", k, BY_PARAMETER)
            for k in range(len(specification.parameters))
        ]
        self.latents = [
            self.graph.input("latent", j, BY_DRAW) for j in range(sum(specification.dimensions))
        ]
        #: The parts of the user's expressions that were read as data, by their text.
        self.data_parts: dict[str, ast.expr] = {}

    @cached_property
    def values(self) -> dict[str, Node]:
        """The value of each coefficient and latent variable."""
        specification, mixing, graph = self._specification, self._specification.mixing, self.graph
        n_mixed, n_outer = len(specification.mixed), specification.dimensions[0]
        normals = [*self.latents[:n_mixed], *self.latents[n_outer:]]
        factors = [graph.one, *map(_standard_draw, mixing.shape, normals, strict=True)]
        traits = [each for by in specification.shifts.values() for each in self._traits(by)]
        factors += [trait * factors[k] for trait, k in zip(traits, mixing.shifted, strict=True)]
        indices = [graph.zero] * len(mixing.link)
        # The terms without data come first, so that they make one linear form in the latents.
        for p in np.argsort(mixing.factor, kind="stable"):
            indices[mixing.coefficient[p]] += self.parameters[p] * factors[mixing.factor[p]]
        linked = map(_linked, mixing.link, indices, strict=True)
        values = dict(zip(specification.coefficients, linked, strict=True))
        for j, (name, formula) in enumerate(specification.latent.items(), start=n_mixed):
            assert self._written is not None
            terms = zip(self._written.structural(name), self._traits(formula), strict=True)
            values[name] = total([graph.zero, *(values[k] * x for k, x in terms)]) + self.latents[j]
        return values

    def utility(self, view: View, rivals: Rivals = ()) -> Node:
        """Return the utility of the view's alternatives."""
        specification, values = self._specification, self.values
        names, inside = specification.coefficients, specification.mixing.inside
        terms = {
            k: values[names[k]] * self._inputs.node(self._term(k), view)
            for k in specification.term_positions
        }
        if specification.price is not None:  # the scale multiplies the price and the formula
            scaled = [terms.pop(k) for k in range(1, inside)]
            terms[0] = values[names[0]] * total([self._inputs.node(self._term(0), view), *scaled])
        found = total([self.graph.zero, *terms.values(), *self._written_terms(view, rivals)])
        if specification.scale_by is None:
            return found
        levels = zip(specification.scales, self._traits(specification.scale_by), strict=True)
        return found * total([self.graph.one, *((values[k] - 1) * flag for k, flag in levels)])

    def expression(self, tree: ast.expr, view: View, what: str, rivals: Rivals = ()) -> Node:
        """Return the node of one of the user's expressions, which messages call `what`."""
        assert self._written is not None
        symbols = self._written.symbols

        def built(part: ast.expr, first_asked: Callable[[ast.expr], Node | None]) -> Node:
            lookup, functions = self.values.__getitem__, _FUNCTIONS | _REGRET
            return node_of(part, self.graph, lookup, f"in {what}", functions, first_asked)

        def data_or_special(part: ast.expr) -> Node | None:
            """What the opt-out leaves blank is zero, and so is any function of it."""
            if syntax.is_data(part, symbols) and columns_in(part):
                return self._inputs.node(self._data(part, what), view)
            if not (self._table.has_optout and (inner := syntax.nonlinear_arguments(part))):
                return special(part)
            value = built(part, lambda each: (special if each is part else data_or_special)(each))
            return self._inputs.node(self._is_given(inner, what), view).times(value)

        def special(part: ast.expr) -> Node | None:
            match syntax.function_name(part), part:
                case "where", ast.Call(args=[test, one, other]) if syntax.is_data(test, symbols):
                    holds = self.expression(test, view, what)
                    views = (self._inputs.where_true(view, x) for x in (holds, logical_not(holds)))
                    branch = partial(self.expression, what=what, rivals=rivals)
                    return where(holds, *map(branch, (one, other), views, strict=True))
                case syntax.REGRET, ast.Call(args=arguments):
                    return self._regret(arguments, view, what, rivals)
                case "center" | "scale" | "fillna" | "isna" | "floor" as name, _:
                    raise InputError(f"{name}() in {what} takes only columns and numbers")
                case _, ast.Compare(left=a, ops=[op], comparators=[b]) if type(op) in _COMPARISONS:
                    sides = (self.expression(each, view, what, rivals) for each in (a, b))
                    return ELEMENTWISE[_COMPARISONS[type(op)]](*sides)
            return None

        return built(tree, data_or_special)

    def _written_terms(self, view: View, rivals: Rivals) -> list[Node]:
        """The expression of all alternatives, or each one's own in the lines that have it."""
        utilities, found = self._written.utilities if self._written else {}, []
        for alternative, tree in utilities.items():
            applies = self.graph.one
            if alternative is not None:
                applies = self._inputs.node(self._is_alternative(alternative), view)
            if applies is not self.graph.zero:
                own = self._inputs.where_true(view, applies)
                found.append(
                    applies.times(self.expression(tree, own, utility_of(alternative), rivals))
                )
        return found

    def _regret(self, arguments: list[ast.expr], view: View, what: str, rivals: Rivals) -> Node:
        """Σⱼ μ log(γ + exp(b (xⱼ − x) / μ)) over the rivals j (Chorus 2010, 2014)."""
        if not 2 <= len(arguments) <= 4 or any(syntax.REGRET in syntax.calls(x) for x in arguments):
            raise InputError(
                f"regret() in {what} takes a coefficient and an attribute, then perhaps mu and "
                "gamma, and none of them may hold a regret"
            )
        b, x, *others = (self.expression(each, view, what) for each in arguments)
        mu, gamma = [*others, self.graph.one, self.graph.one][:2]
        terms = [self.graph.zero]
        for rival, is_available in rivals:
            theirs = self.expression(arguments[1], View(rival.rows, rival.used & view.used), what)
            if self._table.has_optout:
                is_available *= self._inputs.node(self._is_given(arguments[1:2], what), rival)
            exponent = b / mu * (theirs - x)
            shift = maximum(exponent, self.graph.zero).apply("stop_gradient")  # against overflow
            shifted = gamma * (-shift).apply("exp") + (exponent - shift).apply("exp")
            terms.append(is_available.times(shift + shifted.apply("log")))
        return mu * total(terms)

    def _data(self, tree: ast.expr, what: str) -> Source:
        """A part of an expression that holds only columns and numbers."""
        assert self._written is not None
        table, text, constants = self._table, ast.unparse(tree), self._written.constants
        self.data_parts[text] = tree

        def values() -> np.ndarray:
            found = Evaluator(table, f"in {what}", constants).numbers(tree)
            return np.where(table.optout_rows & ~np.isfinite(found), 0, found)

        def refuse(rows: np.ndarray) -> None:
            Evaluator(replace(table, rows=table.positions[rows]), f"in {what}", constants).checked(
                tree
            )

        return Source(text, values, refuse)

    def _is_given(self, trees: list[ast.expr], what: str) -> Source:
        """False in the opt-out's rows where any of the data in these trees are blank."""
        assert self._written is not None
        parts = [part for tree in trees for part in syntax.data_parts(tree, self._written.symbols)]
        evaluator = Evaluator(self._table, f"in {what}", self._written.constants)

        def values() -> np.ndarray:
            is_finite = np.all([np.isfinite(evaluator.numbers(each)) for each in parts], axis=0)
            return is_finite | ~self._table.optout_rows

        return Source(("given", *map(ast.unparse, parts)), values)

    def _term(self, k: int) -> Source:
        """The column that coefficient k multiplies."""
        position = self._specification.term_positions.index(k)
        return Source(k, lambda: self._term_columns[position])

    @cached_property
    def _term_columns(self) -> list[np.ndarray]:
        return list(term_columns(self._specification, self._table))

    def _traits(self, formula: Formula) -> list[Node]:
        """The columns of a formula that describes a person or a situation."""
        columns = cache(lambda: list(formula.columns(self._table.without_optout)))
        sources = (
            Source((formula.what, name), partial(lambda k: columns()[k], k))
            for k, name in enumerate(formula.names)
        )
        return [self._inputs.node(each, self._person) for each in sources]

    def _is_alternative(self, alternative: str) -> Source:
        return Source(("alternative", alternative), lambda: self._alternatives == alternative)

    @cached_property
    def _alternatives(self) -> np.ndarray:
        """For each row, the key of its utility."""
        assert self._written is not None
        table, known = self._table, [str(each) for each in self._written.utilities]
        if table.alt is None:
            raise InputError(
                "the model has a utility for each alternative, so it needs their labels"
            )
        codes, labels = table.codes(table.alt)
        positions: list[Any] = [table.find(table.alt, each, known) for each in labels]
        if None in positions:
            raise InputError(
                f"the alternative {show(label(labels[positions.index(None)]))} has no utility; the "
                f'model has one for {listing(known)}. Give each its own, which may be "0"'
            )
        return np.array(known, dtype=object)[positions][codes]


def _standard_draw(shape: int, normal: Node) -> Node:
    """The draw of a shape that lies at a standard normal's quantile, as in `distributions`."""
    if shape == distributions.NORMAL:
        return normal
    if shape == distributions.UNIFORM:
        return 2 * normal.apply("ndtr") - 1
    is_low = normal.apply("below", 0)
    from_end = (2 * where(is_low, normal, -normal).apply("ndtr")).apply("sqrt")
    from_zero = where(is_low, from_end, 2 - from_end)
    return from_zero - 1 if shape == distributions.TRIANGULAR else from_zero


def _linked(link: int, index: Node) -> Node:
    """A coefficient's value, from its index."""
    if link == distributions.IDENTITY:
        return index
    if link == distributions.CENSORED:
        return maximum(index, index.graph.zero)
    return index.apply("exp") * (1 if link == distributions.EXP else -1)
