"""The expression graph: its nodes, what each varies with, and the simplifications of arithmetic."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from ..errors import InputError
from .operations import OPERATIONS

#: The most nodes in a graph, derivatives included. It takes a second or two to build so many.
MOST_NODES = 300_000

# The bits of `Node.varies`. A value may change with the parameters; from group to group; from row
# to row within a group; and with the draws.
BY_PARAMETER, BY_GROUP, BY_ROW, BY_DRAW = 1, 2, 4, 8
#: A further bit, for a node that is known only once its group's rows have been summed.
AFTER_ROWS = 16


class GraphTooLarge(InputError):
    """A graph would have more than `MOST_NODES` nodes."""


class Node:
    """One value in a graph: a constant, an input, or an operation on earlier nodes.

    Arithmetic on nodes and numbers gives nodes. Equal expressions are the same object.
    """

    __slots__ = ("arguments", "graph", "number", "operation", "value", "varies")

    def __init__(
        self, graph: Graph, operation: str, arguments: tuple[Node, ...], value: Any, varies: int
    ) -> None:
        self.graph, self.operation, self.arguments = graph, operation, arguments
        #: A constant's number, or an input's position among those of its kind. Otherwise None.
        self.value = value
        self.varies = varies
        #: Its place in the order of creation, which is after all its arguments.
        self.number = len(graph)

    def __repr__(self) -> str:
        details = [f"#{each.number}" for each in self.arguments] or [str(self.value)]
        return f"#{self.number} = {self.operation}({', '.join(details)})"

    def apply(self, operation: str, *others: Operand) -> Node:
        """Return the node for an operation whose first argument is this one."""
        return self.graph.apply(operation, self, *others)

    def times(self, other: Operand) -> Node:
        """Return the strong product, which is zero if either factor is, even beside NaN."""
        return self.graph.apply("strong_product", self, other)

    def __neg__(self) -> Node:
        return self.graph.apply("negative", self)

    def __add__(self, other: Operand) -> Node:
        return self.graph.apply("add", self, other)

    def __sub__(self, other: Operand) -> Node:
        return self.graph.apply("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return self.graph.apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Node:
        return self.graph.apply("multiply", self, other)

    def __truediv__(self, other: Operand) -> Node:
        return self.graph.apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply("divide", other, self)

    __radd__, __rmul__ = __add__, __mul__


type Operand = Node | float


class Graph:
    """A set of nodes without repeats."""

    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self.zero, self.one, self.minus_one = map(self.constant, (0, 1, -1))

    def __len__(self) -> int:
        return len(self._nodes)

    def constant(self, value: float) -> Node:
        value = float(value) + 0.0  # which makes one node of the two zeros
        return self._node(("constant", value.hex()), (), value, 0)

    def input(self, kind: str, position: int, varies: int) -> Node:
        """Return a leaf whose value comes from outside, such as parameter 3 or column 0."""
        return self._node((kind, position), (), position, varies)

    def node(self, operand: Operand) -> Node:
        """Return a node as it is, or the node of a number."""
        return operand if type(operand) is Node else self.constant(operand)  # type: ignore[arg-type]

    def apply(self, operation: str, *operands: Operand) -> Node:
        """Return the node for one of `OPERATIONS`, simplified where that changes no value."""
        arguments = tuple(map(self.node, operands))
        if (simplify := _SIMPLIFICATIONS.get(operation)) and (simpler := simplify(*arguments)):
            return simpler
        first, last = arguments[0], arguments[-1]
        if first.operation == last.operation == "constant":
            with np.errstate(all="ignore"):
                numbers = (np.float64(each.value) for each in arguments)
                return self.constant(OPERATIONS[operation].function(*numbers))
        if operation in _COMMUTATIVE and first.number > last.number:
            arguments = last, first
        return self._node((operation, *arguments), arguments, None, first.varies | last.varies)

    def row_sum(self, term: Node) -> Node:
        """Return the sum of a node over the rows of a group."""
        if term is self.zero:
            return term
        return self._node(("row_sum", term), (term,), None, BY_GROUP | BY_DRAW | AFTER_ROWS)

    def _node(
        self, key: tuple[Any, ...], arguments: tuple[Node, ...], value: Any, varies: int
    ) -> Node:
        if (found := self._nodes.get(key)) is None:
            if len(self._nodes) >= MOST_NODES:
                raise GraphTooLarge(
                    f"the model and its derivatives take over {MOST_NODES:,} operations"
                )
            found = self._nodes[key] = Node(self, key[0], arguments, value, varies)
        return found


def in_order(roots: Iterable[Node], stop: Callable[[Node], Any] | None = None) -> list[Node]:
    """Return the roots and all that they are computed from, each after its arguments.

    The search does not go on to the arguments of a node for which `stop` is true.
    """
    found = set(roots)
    pending = list(found)
    while pending:
        node = pending.pop()
        if stop is None or not stop(node):
            for argument in node.arguments:
                if argument not in found:
                    found.add(argument)
                    pending.append(argument)
    return sorted(found, key=attrgetter("number"))


def substituted(root: Node, replacements: Mapping[Node, Node]) -> Node:
    """Return the expression with some of its nodes replaced."""
    new = dict(replacements)
    for node in in_order([root], stop=replacements.__contains__):
        if node not in new and any(each in new for each in node.arguments):
            arguments = (new.get(each, each) for each in node.arguments)
            new[node] = node.graph.apply(node.operation, *arguments)
    return new.get(root, root)


# Each of these returns a simpler node with the same value, or None. Minus signs move outwards,
# where they cancel or become subtractions.


def _simpler_negative(a: Node) -> Node | None:
    return a.arguments[0] if a.operation == "negative" else None


def _simpler_sum(a: Node, b: Node) -> Node | None:
    for one, other in ((a, b), (b, a)):
        if other is a.graph.zero:
            return one
        if other.operation == "negative":
            return one - other.arguments[0]
    return None


def _simpler_difference(a: Node, b: Node) -> Node | None:
    if b is a.graph.zero:
        return a
    if a is a.graph.zero:
        return -b
    if b.operation == "negative":
        return a + b.arguments[0]
    return -(a.arguments[0] + b) if a.operation == "negative" else None


def _simpler_product(operation: str) -> Callable[[Node, Node], Node | None]:
    def simplify(a: Node, b: Node) -> Node | None:
        graph = a.graph
        for one, other in ((a, b), (b, a)):
            if other is graph.one:
                return one
            if other is graph.minus_one:
                return -one
            if other is graph.zero and operation == "strong_product":
                return other
            if other.operation == "negative":
                return -graph.apply(operation, one, other.arguments[0])
        return None

    return simplify


_SIMPLIFICATIONS: dict[str, Callable[..., Node | None]] = {
    "negative": _simpler_negative,
    "add": _simpler_sum,
    "subtract": _simpler_difference,
    "multiply": _simpler_product("multiply"),
    "strong_product": _simpler_product("strong_product"),
    "divide": lambda a, b: a if b is a.graph.one else None,
    # The one exception to keeping values: this also holds where the exponential overflows.
    "log": lambda a: a.arguments[0] if a.operation == "exp" else None,
}
_COMMUTATIVE = frozenset({"add", "multiply", "strong_product", "equal"})
