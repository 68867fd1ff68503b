"""Finds a model's indices in its graph: the linear forms through which the latents act.

With `mean + sd * z` known as an index, a change in the mean or in the standard deviation can be
offset by a shift or a stretch of the draws, as `likelihood/proposals.py` describes. Any choice of
indices gives an unbiased estimate. A latent that is in no such form is an index by itself.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..graph.nodes import BY_DRAW, BY_PARAMETER, BY_ROW, Node, in_order, substituted

#: A linear form's coefficients, which depend on the parameters alone. The keys are the factors of
#: `IndexMap`: 0 for the constant term, and 1 + j for latent j.
type Form = dict[int, Node]


class Indexed(NamedTuple):
    """An expression in which inputs of the kind "index" have replaced the latents."""

    root: Node
    indices: list[Node]
    forms: list[Form]


def find_indices(root: Node, dimensions: int) -> Indexed:
    """Return the expression in terms of its largest linear forms in the first latents."""
    root = _with_data_last(root)
    nodes, users = in_order([root]), _users(root)
    forms: dict[Node, Form] = {}

    def is_shared(node: Node) -> bool:
        """A form with several uses ends there, or each use would copy its terms."""
        return node in forms and node.operation != "latent" and len(users[node]) > 1

    for node in nodes:
        if node.operation == "latent" and node.value < dimensions:
            forms[node] = {1 + node.value: node.graph.one}
        elif not any(map(is_shared, node.arguments)) and (form := _form(node, forms)):
            forms[node] = form
    largest = [node for node in forms if node is root or not forms.keys() >= set(users[node])]
    indices = [root.graph.input("index", k, BY_PARAMETER | BY_DRAW) for k in range(len(largest))]
    replacements = dict(zip(largest, indices, strict=True))
    return Indexed(substituted(root, replacements), indices, [forms[each] for each in largest])


def log_signs(indexed: Indexed) -> np.ndarray:
    """Return 1 for each index that is the log of a coefficient, −1 of a scale, and otherwise 0.

    A scale is an exponential that multiplies a sum of other random terms.
    """
    signs, users = np.zeros(len(indexed.indices)), _users(indexed.root)
    for k, index in enumerate(indexed.indices):
        node = index
        while len(users[node]) == 1 and _is_shifted(users[node][0]):  # by a person's covariates
            node = users[node][0]
        for exponential in (each for each in users[node] if each.operation == "exp"):
            products = (each for each in users[exponential] if each.operation == "multiply")
            is_scale = any(_is_random_sum(factor) for each in products for factor in each.arguments)
            signs[k] = -1 if is_scale else 1
    return signs


def _form(node: Node, forms: dict[Node, Form]) -> Form | None:
    """The node as a linear form, if an operation on forms and coefficients makes it one."""
    own = [forms.get(each) for each in node.arguments]
    pairs = list(zip(node.arguments, own, strict=True))
    if not any(own) or any(each.varies & ~BY_PARAMETER for each, form in pairs if form is None):
        return None
    graph, operation = node.graph, node.operation
    if operation in ("add", "subtract", "negative"):
        terms = [form or {0: each} for each, form in pairs]
        return {
            factor: graph.apply(operation, *(form.get(factor, graph.zero) for form in terms))
            for factor in sorted(set().union(*terms))
        }
    if (operation == "multiply" and not all(own)) or (operation == "divide" and not own[1]):
        return {
            factor: graph.apply(
                operation, *(form[factor] if form else each for each, form in pairs)
            )
            for factor in next(filter(None, own))
        }
    return None


def _with_data_last(root: Node) -> Node:
    """The expression with each (column × parameter) × latent as column × (parameter × latent)."""
    regrouped = {}
    for node in in_order([root]):
        if node.operation != "multiply":
            continue
        for product, latent in (node.arguments, node.arguments[::-1]):
            if latent.operation == "latent" and product.operation == "multiply":
                coefficient, data = sorted(product.arguments, key=lambda each: each.varies)
                if coefficient.varies == BY_PARAMETER and not data.varies & BY_DRAW:
                    regrouped[node] = data * (coefficient * latent)
    return substituted(root, regrouped)


def _users(root: Node) -> dict[Node, list[Node]]:
    """For each node, those that have it as an argument."""
    users = defaultdict(list)
    for node in in_order([root]):
        for argument in node.arguments:
            users[argument].append(node)
    return users


def _is_shifted(node: Node) -> bool:
    """Whether a node adds, to a random one, a term that is the same in all a group's rows."""
    random = [each for each in node.arguments if each.varies & BY_DRAW]
    return node.operation == "add" and len(random) == 1 and not node.varies & BY_ROW


def _is_random_sum(node: Node) -> bool:
    return node.operation in ("add", "subtract", "index") and bool(node.varies & BY_DRAW)
