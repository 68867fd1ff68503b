"""Exact derivatives of a graph, as further nodes of it (Griewank and Walther 2008, chapters 3, 5).

The gradient comes from the reverse mode, and the Hessian from the forward mode on the gradient.
Every product in the chain rule is a strong one, so that what has no effect on a value has none on
its derivatives, even if it is NaN.
"""

from collections.abc import Sequence

from .nodes import BY_DRAW, BY_ROW, Node, in_order
from .operations import OPERATIONS


def gradient(root: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the derivative of a node in each variable, which is an input of the graph."""
    graph, active = root.graph, _depending_on(variables, [root])
    adjoints = {root: graph.one}
    for node in reversed(active):
        _pass_back(adjoints.get(node, graph.zero), active[node], adjoints)
    return [adjoints.get(each, graph.zero) for each in variables]


def gradient_over_rows(root: Node, variables: Sequence[Node]) -> list[Node]:
    """Return the gradient of a node's sum over a group's rows, with the least work for each draw.

    What the rows share is differentiated once, after their adjoints have been summed. What the
    draws share is differentiated by the forward mode, so that its derivatives are shared too.
    """
    graph, active = root.graph, _depending_on(variables, [root])
    shared: dict[Node, dict[Node, Node]] = {}
    for node in (each for each in active if not each.varies & BY_DRAW):
        shared[node] = {} if active[node] else {node: graph.one}
        for argument, factors in active[node]:
            for variable, tangent in shared[argument].items():
                _pass_back(tangent, [(variable, factors)], shared[node])
    for node, tangents in shared.items():  # its edges now lead straight to the variables
        active[node] = [(each, [tangent]) for each, tangent in tangents.items() if each is not node]

    #: A node's adjoint is `once[node]`, plus the sum of `in_each_row[node]` over the rows.
    once: dict[Node, Node] = {}
    in_each_row = {root: graph.one}
    for node in reversed(active):
        if node.varies & BY_ROW:
            _pass_back(in_each_row.get(node, graph.zero), active[node], in_each_row)
        else:
            summed = graph.row_sum(in_each_row.get(node, graph.zero))
            once[node] = once.get(node, graph.zero) + summed
            _pass_back(once[node], active[node], once)
    return [once.get(each, graph.zero) for each in variables]


def hessian(gradient: Sequence[Node], variables: Sequence[Node]) -> list[Node]:
    """Return the Hessian's lower triangle, row by row, given the gradient in the same variables."""
    active = _depending_on(variables, gradient)
    # Column j of the triangle takes only the nodes that depend on variable j, and that the
    # gradient's entries from j on are computed from.
    last_entry = {node: position for position, node in enumerate(gradient)}
    for node in reversed(active):
        for argument, _ in active[node]:
            last_entry[argument] = max(last_entry.get(argument, -1), last_entry.get(node, -1))
    users: dict[Node, list[Node]] = {node: [] for node in active}
    for node, edges in active.items():
        for argument, _ in edges:
            users[argument].append(node)

    columns = []
    for j, variable in enumerate(variables):
        reached, pending = set[Node](), [variable]
        while pending:
            new = {each for each in users.get(pending.pop(), ()) if last_entry.get(each, -1) >= j}
            pending += new - reached
            reached |= new
        tangents = {variable: variable.graph.one}
        for node in sorted(reached, key=lambda each: each.number):
            tangents[node] = _tangent(node, active[node], tangents)
        columns.append([tangents.get(each, variable.graph.zero) for each in gradient])
    return [columns[j][i] for i in range(len(variables)) for j in range(i + 1)]


#: A node's arguments that depend on the variables, each with the factors of the partial in it.
type Edges = list[tuple[Node, list[Node]]]


def _depending_on(variables: Sequence[Node], roots: Sequence[Node]) -> dict[Node, Edges]:
    """The nodes under the roots that have a derivative in some variable, in order."""
    active: dict[Node, Edges] = {}
    wanted = set(variables)
    for node in in_order(roots, stop=_is_flat):
        if node in wanted:
            active[node] = []
        elif not _is_flat(node) and any(each in active for each in node.arguments):
            pairs = zip(node.arguments, _partials(node), strict=True)
            active[node] = [
                (argument, factors) for argument, factors in pairs if argument in active
            ]
    return active


def _is_flat(node: Node) -> bool:
    return node.operation in OPERATIONS and OPERATIONS[node.operation].partials is None


def _partials(node: Node) -> list[list[Node]]:
    """For each argument, the factors of the node's partial derivative in it."""
    if node.operation == "row_sum":
        return [[]]
    rule = OPERATIONS[node.operation].partials
    assert rule is not None
    partials = rule(node, *node.arguments)
    return [each if isinstance(each, list) else [node.graph.node(each)] for each in partials]


def _pass_back(adjoint: Node, edges: Edges, adjoints: dict[Node, Node]) -> None:
    """Add a node's part to the adjoints of its arguments."""
    for argument, factors in edges if adjoint is not adjoint.graph.zero else ():
        term = _product(adjoint, factors)
        adjoints[argument] = adjoints[argument] + term if argument in adjoints else term


def _tangent(node: Node, edges: Edges, tangents: dict[Node, Node]) -> Node:
    """A node's derivative in one variable, from those of its arguments."""
    graph = node.graph
    tangent = graph.zero
    for argument, factors in edges:
        if argument in tangents:
            term = _product(tangents[argument], factors)
            tangent = term if tangent is graph.zero else tangent + term
    return graph.row_sum(tangent) if node.operation == "row_sum" else tangent


def _product(derivative: Node, factors: list[Node]) -> Node:
    for factor in factors:
        if factor is not factor.graph.one:
            derivative = derivative.times(factor)
    return derivative
