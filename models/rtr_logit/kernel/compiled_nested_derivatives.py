"""The nested logit's log-probability of a choice and its derivatives, for a block of draws of β.

The notation is that of `compiled_nested`. The λ, the α and the scales are coefficients too. Write d
for the gradient of an edge's ℓ. Then, with sums over a nest's edges,

    ∇W = Σ q (∇y − ℓ ∇λ),    d = (∇y − ∇W − ℓ ∇λ) / λ,    ∇²W = Σ q (∇²y + λ d dᵀ).

One pass down the tree, in the reverse mode of automatic differentiation, gives each node's adjoint:
the derivative of the log-probability in its W. The adjoints give the gradient, and are the weights
of the terms above in the Hessian.
"""

from typing import Any

from adaptive_rtr.accumulation.workspace import BlockRows
from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, maximum, splat
from adaptive_rtr.compiled.packing import packed, packed_symmetric
from adaptive_rtr.compiled.special import exp, log

from ..spec.design import Panel
from ..spec.nests import ONE, Tree
from .compiled_nested import LOWEST, allocation, coefficient_or_one, evaluate_tree, is_available
from .layout import Scratch


@stage
def add_nested_situation(
    panel: Panel,
    tree: Tree,
    situation: int,
    chosen: int,
    weight: float,
    count: int,
    order: int,
    rows: BlockRows,
    scratch: Scratch,
) -> Lanes:
    """Return the `chosen` leaf's log-probability, and add `weight` times its derivatives in β."""
    evaluate_tree(panel, tree, situation, scratch)
    log_probability = _fill_posteriors(tree, chosen, scratch)
    if weight != 1:  # the derivatives are linear in the posteriors
        for edge in range(len(tree.child)):
            scratch.edge_posterior[edge] *= weight
        for nest in range(len(tree.lambda_position)):
            scratch.node_posterior[tree.leaves + nest] *= weight
    if order:
        _fill_adjoints(tree, order, rows, scratch)
        _add_utility_terms(panel, tree, situation, count, order, rows, scratch)
    if order > 1:
        _add_nest_terms(tree, count, rows, scratch)
        _add_path_covariance(tree, chosen, weight, count, rows, scratch)
    return log_probability


@stage
def _fill_posteriors(tree: Tree, chosen: int, scratch: Scratch) -> Lanes:
    """Return the log-probability of the chosen alternative, which sums over the paths to it.

    Also fill in the probability, given that choice, that its path took each edge and each nest.
    """
    posterior, highest, total, paths = scratch.edge_posterior, splat(LOWEST), splat(0), 0
    for nest in range(len(tree.lambda_position)):
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            posterior[edge] = splat(0)
            if tree.child[edge] == chosen:
                log_path = scratch.log_marginal[tree.leaves + nest] + scratch.log_conditional[edge]
                posterior[edge] = log_path
                highest = maximum(highest, log_path) + 0 * log_path  # which propagates a NaN
                paths += 1
    for edge in range(len(tree.child)):
        if tree.child[edge] == chosen:
            posterior[edge] = exp(posterior[edge] - highest) if paths > 1 else splat(1)
            total += posterior[edge]
    for nest in range(len(tree.lambda_position)):
        of_nest = splat(0)
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            if tree.child[edge] >= tree.leaves:
                posterior[edge] = scratch.node_posterior[tree.child[edge]]
            elif paths > 1:
                posterior[edge] *= 1 / total
            of_nest += posterior[edge]
        scratch.node_posterior[tree.leaves + nest] = of_nest
    return highest + log(total) if paths > 1 else highest


@stage
def _fill_adjoints(tree: Tree, order: int, rows: BlockRows, scratch: Scratch) -> None:
    """Fill in each node's adjoint. Add the gradient in each λ and α, and the terms in ∇² log α."""
    adjoint = scratch.node_adjoint
    for node in range(tree.leaves + len(tree.lambda_position)):
        adjoint[node] = splat(0)
    for nest in range(len(tree.lambda_position) - 1, -1, -1):
        node = tree.leaves + nest
        inverse_lam = 1 / coefficient_or_one(tree.lambda_position[nest], scratch)
        adjoint[node] -= scratch.node_posterior[node] * inverse_lam
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            by_y = (
                scratch.edge_posterior[edge] * inverse_lam
                + adjoint[node] * scratch.conditional[edge]
            )
            adjoint[tree.child[edge]] += by_y
            if tree.lambda_position[nest] != ONE:
                rows.gradient[tree.lambda_position[nest]] -= by_y * scratch.log_conditional[edge]
            if tree.share[edge] != ONE:
                first = tree.share[edge]
                derivative = _log_allocation_derivative(tree, edge, scratch)
                for k in range(first, first + max(tree.rest[edge], 1)):
                    rows.gradient[k] += by_y * derivative
                    for j in range(first, k + 1 if order > 1 else first):
                        rows.hessian[packed(k, j)] -= by_y * derivative * derivative


@stage
def _log_allocation_derivative(tree: Tree, edge: int, scratch: Scratch) -> Lanes:
    """Return the derivative of an edge's log α in each coefficient that it depends on."""
    return (-1 if tree.rest[edge] else 1) / allocation(tree, edge, scratch)


@stage
def _add_utility_terms(
    panel: Panel,
    tree: Tree,
    situation: int,
    count: int,
    order: int,
    rows: BlockRows,
    scratch: Scratch,
) -> None:
    """Add the derivatives that come through the alternatives' values, W = scale × (x · β).

    For the Hessian, also fill in the alternatives' ∇W.
    """
    of_scale, first = tree.scale[situation], panel.first_row[situation]
    scale = coefficient_or_one(of_scale, scratch)
    for item in range(tree.leaves * count if order > 1 else 0):
        scratch.node_gradient[item] = splat(0)
    for row in range(first, panel.first_row[situation + 1]):
        adjoint, at_leaf = scratch.node_adjoint[tree.leaf[row]], tree.leaf[row] * count
        for entry in range(panel.first_entry[row], panel.first_entry[row + 1]):
            k, derivative = int(panel.column[entry]), scale * panel.value[entry]
            rows.gradient[k] += adjoint * derivative
            if order > 1:
                scratch.node_gradient[at_leaf + k] = derivative
                if of_scale != ONE:
                    rows.hessian[packed(of_scale, k)] += adjoint * panel.value[entry]
        if of_scale != ONE:
            rows.gradient[of_scale] += adjoint * scratch.by_row[row - first]
            if order > 1:
                scratch.node_gradient[at_leaf + of_scale] = scratch.by_row[row - first]


@stage
def _add_nest_terms(tree: Tree, count: int, rows: BlockRows, scratch: Scratch) -> None:
    """Fill in each nest's ∇W and each edge's d, and add the Hessian's terms in d dᵀ and d ∇λᵀ."""
    node_gradient, edge_gradient = scratch.node_gradient, scratch.edge_gradient
    for nest in range(len(tree.lambda_position)):
        node, lambda_position = tree.leaves + nest, tree.lambda_position[nest]
        lam, at_node = coefficient_or_one(lambda_position, scratch), node * count
        for k in range(count):
            node_gradient[at_node + k] = splat(0)
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            at_edge = edge * count  # which first gets ∇y − ℓ ∇λ
            for k in range(count):
                edge_gradient[at_edge + k] = node_gradient[tree.child[edge] * count + k]
            if tree.share[edge] != ONE:
                for k in range(tree.share[edge], tree.share[edge] + max(tree.rest[edge], 1)):
                    edge_gradient[at_edge + k] += _log_allocation_derivative(tree, edge, scratch)
            if lambda_position != ONE:
                edge_gradient[at_edge + lambda_position] -= scratch.log_conditional[edge]
            for k in range(count):
                node_gradient[at_node + k] += scratch.conditional[edge] * edge_gradient[at_edge + k]

        inverse_lam = 1 / lam
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            at_edge = edge * count
            for k in range(count):
                d = (edge_gradient[at_edge + k] - node_gradient[at_node + k]) * inverse_lam
                edge_gradient[at_edge + k] = d
                if lambda_position != ONE:
                    # d ∇λᵀ and its transpose share the diagonal.
                    times = 2 if k == lambda_position else 1
                    term = times * scratch.edge_posterior[edge] * inverse_lam * d
                    rows.hessian[packed_symmetric(lambda_position, k)] -= term
            if is_available(tree, edge, scratch):
                weight = scratch.node_adjoint[node] * lam * scratch.conditional[edge]
                _add_outer_product(weight, edge_gradient, at_edge, count, rows)


@stage
def _add_path_covariance(
    tree: Tree, chosen: int, weight: float, count: int, rows: BlockRows, scratch: Scratch
) -> None:
    """Add the posterior covariance of the paths' gradients, if several lead to the choice.

    `scratch.node_gradient` is reused for the sum of d down to each node, less the paths' mean.
    """
    paths = 0
    for edge in range(len(tree.child)):
        paths += tree.child[edge] == chosen
    if paths < 2:
        return
    centred, edge_gradient = scratch.node_gradient, scratch.edge_gradient
    at_root = (tree.leaves + len(tree.lambda_position) - 1) * count
    for k in range(count):
        centred[at_root + k] = splat(0)
        for edge in range(len(tree.child)):
            centred[at_root + k] -= scratch.edge_posterior[edge] * edge_gradient[edge * count + k]
        centred[at_root + k] *= 1 / weight
    for nest in range(len(tree.lambda_position) - 1, -1, -1):
        at_nest = (tree.leaves + nest) * count
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            at_member = tree.child[edge] * count
            for k in range(count):
                centred[at_member + k] = centred[at_nest + k] + edge_gradient[edge * count + k]
            if tree.child[edge] == chosen:
                _add_outer_product(scratch.edge_posterior[edge], centred, at_member, count, rows)


@stage
def _add_outer_product(
    weight: Lanes, vectors: Any, start: int, count: int, rows: BlockRows
) -> None:
    """Add weight × v vᵀ to the Hessian, where v is the `count` items of `vectors` from `start`."""
    for k in range(count):
        weighted, row_start = weight * vectors[start + k], packed(k, 0)
        for j in range(k + 1):
            rows.hessian[row_start + j] += weighted * vectors[start + j]
