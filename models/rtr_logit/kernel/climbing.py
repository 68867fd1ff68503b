"""The probability of a person's choices in a tree of nests, given their coefficients.

With y = the member's value + log α on each edge, a nest's value is W = λ log Σ exp(y / λ), and the
log of an edge's conditional probability q is ℓ = (y − W) / λ. A choice's probability is the sum,
over the paths to it, of the product of their q. Write d for the gradient of ℓ. Then

    ∇W = Σ q (∇y − ℓ ∇λ),    d = (∇y − ∇W − ℓ ∇λ) / λ,    ∇²W = Σ q (∇²y + λ d dᵀ),

and one pass down the tree gives each of these its weight in the derivatives of the log-probability.
`nested.py` does the same in NumPy, for models with no draws.
"""

import math

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, anywhere, maximum, splat, where
from adaptive_rtr.compiled.special import exp, log

from ..spec.design import Panel
from ..spec.nests import ONE, Tree
from .coefficients import either_way, packed
from .layout import Scratch
from .utilities import fill_utilities

NOTHING = -1e300


@stage
def _coefficient(place: int, rows: Scratch) -> Lanes:
    return splat(1) if place == ONE else rows.beta[place]


@stage
def _share(tree: Tree, edge: int, rows: Scratch) -> Lanes:
    if not tree.rest[edge]:
        return _coefficient(tree.share[edge], rows)
    share = splat(1)
    for k in range(tree.share[edge], tree.share[edge] + tree.rest[edge]):
        share -= rows.beta[k]
    return share


@stage
def _is_open(tree: Tree, edge: int, rows: Scratch) -> bool:
    """Whether anything is available at the edge's end."""
    return anywhere(rows.present[tree.child[edge]] > 0)


@stage
def climb(panel: Panel, tree: Tree, situation: int, rows: Scratch) -> None:
    """Fill in each open edge's ℓ and q, as `log_step` and `step`, and each nest's `reach`."""
    fill_utilities(panel, situation, rows)
    first, scale = panel.first_row[situation], _coefficient(tree.scale[situation], rows)
    for node in range(tree.leaves + len(tree.lam)):
        rows.present[node] = rows.worth[node] = splat(0)
    rows.present[tree.reference[situation]] = splat(1)
    for row in range(first, panel.first_row[situation + 1]):
        rows.present[tree.leaf[row]] = splat(1)
        rows.worth[tree.leaf[row]] = scale * rows.odds[row - first]
    for nest in range(len(tree.lam)):
        _gather(tree, nest, rows)

    rows.reach[tree.leaves + len(tree.lam) - 1] = splat(0)
    for nest in range(len(tree.lam) - 1, -1, -1):
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            rows.reach[tree.child[edge]] = rows.reach[tree.leaves + nest] + rows.log_step[edge]


@stage
def _gather(tree: Tree, nest: int, rows: Scratch) -> None:
    node, lam, top = tree.leaves + nest, _coefficient(tree.lam[nest], rows), splat(NOTHING)
    for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
        rows.log_step[edge] = rows.step[edge] = splat(0)
        if _is_open(tree, edge, rows):
            worth = rows.worth[tree.child[edge]]
            if tree.share[edge] != ONE:
                share = _share(tree, edge, rows)
                worth += where(share > 0, log(share), math.nan)
            rows.present[node], rows.log_step[edge], top = splat(1), worth, maximum(top, worth)
    if not anywhere(rows.present[node] > 0):
        return
    inverse, total = 1 / lam, splat(0)
    for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
        if _is_open(tree, edge, rows):
            rows.log_step[edge] = (rows.log_step[edge] - top) * inverse
            rows.step[edge] = where(rows.log_step[edge] < -200, 0, exp(rows.log_step[edge]))
            total += rows.step[edge] + 0 * rows.log_step[edge]  # which keeps a NaN
    log_total, inverse = log(total) + 0 * total, 1 / total
    rows.worth[node] = top + lam * log_total
    for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
        if _is_open(tree, edge, rows):
            rows.log_step[edge] -= log_total
            rows.step[edge] *= inverse


@stage
def fill_probabilities(panel: Panel, tree: Tree, situation: int, rows: Scratch) -> Lanes:
    """Put each row's probability in `odds`, and return the reference's."""
    climb(panel, tree, situation, rows)
    for leaf in range(tree.leaves):
        rows.weight[leaf] = splat(0)
    for nest in range(len(tree.lam)):
        above = exp(rows.reach[tree.leaves + nest])
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            if tree.child[edge] < tree.leaves:
                rows.weight[tree.child[edge]] += above * rows.step[edge]
    for row in range(panel.first_row[situation], panel.first_row[situation + 1]):
        rows.odds[row - panel.first_row[situation]] = rows.weight[tree.leaf[row]]
    return rows.weight[tree.reference[situation]]


@stage
def nested_log_sum(panel: Panel, tree: Tree, situation: int, rows: Scratch) -> Lanes:
    """The root's worth, in utility before the situation's scale."""
    climb(panel, tree, situation, rows)
    return rows.worth[tree.leaves + len(tree.lam) - 1] / _coefficient(tree.scale[situation], rows)


@stage
def add_situation(
    panel: Panel, tree: Tree, situation: int, count: int, order: int, rows: Scratch
) -> Lanes:
    """Return the reference's log-probability, and add its derivatives in the coefficients."""
    climb(panel, tree, situation, rows)
    log_probability = _trace(tree, tree.reference[situation], rows)
    if order:
        _descend(tree, order, rows)
        _add_utilities(panel, tree, situation, count, order, rows)
    if order > 1:
        _add_curvature(tree, count, rows)
        _add_paths(tree, tree.reference[situation], count, rows)
    return log_probability


@stage
def _trace(tree: Tree, chosen: int, rows: Scratch) -> Lanes:
    """Put in `used` the chance that the choice came along each edge."""
    top, total, paths = splat(NOTHING), splat(0), 0
    for nest in range(len(tree.lam)):
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            rows.used[edge] = splat(0)
            if tree.child[edge] == chosen:
                rows.used[edge] = path = rows.reach[tree.leaves + nest] + rows.log_step[edge]
                top, paths = maximum(top, path) + 0 * path, paths + 1
    for edge in range(len(tree.child)):
        if tree.child[edge] == chosen:
            rows.used[edge] = exp(rows.used[edge] - top) if paths > 1 else splat(1)
            total += rows.used[edge]
    for nest in range(len(tree.lam)):
        through = splat(0)
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            if tree.child[edge] >= tree.leaves:
                rows.used[edge] = rows.through[tree.child[edge]]
            elif paths > 1:
                rows.used[edge] *= 1 / total
            through += rows.used[edge]
        rows.through[tree.leaves + nest] = through
    return top + log(total) if paths > 1 else top


@stage
def _descend(tree: Tree, order: int, rows: Scratch) -> None:
    """Put in `weight` the derivative in each node's value, and add those in each λ and α."""
    for node in range(tree.leaves + len(tree.lam)):
        rows.weight[node] = splat(0)
    for nest in range(len(tree.lam) - 1, -1, -1):
        node, inverse = tree.leaves + nest, 1 / _coefficient(tree.lam[nest], rows)
        rows.weight[node] -= rows.through[node] * inverse
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            weight = rows.used[edge] * inverse + rows.weight[node] * rows.step[edge]
            rows.weight[tree.child[edge]] += weight
            if tree.lam[nest] != ONE:
                rows.gradient[tree.lam[nest]] -= weight * rows.log_step[edge]
            if tree.share[edge] != ONE:
                first, slope = tree.share[edge], _share_slope(tree, edge, rows)
                for k in range(first, first + max(tree.rest[edge], 1)):
                    rows.gradient[k] += weight * slope
                    for j in range(first, k + 1 if order > 1 else first):
                        rows.curvature[packed(k, j)] -= weight * slope * slope


@stage
def _share_slope(tree: Tree, edge: int, rows: Scratch) -> Lanes:
    """Of log α, in each coefficient that it depends on."""
    return (-1 if tree.rest[edge] else 1) / _share(tree, edge, rows)


@stage
def _add_utilities(
    panel: Panel, tree: Tree, situation: int, count: int, order: int, rows: Scratch
) -> None:
    """Carry the alternatives' weights to the coefficients. For the curvature, keep their slopes."""
    place, first = tree.scale[situation], panel.first_row[situation]
    scale = _coefficient(place, rows)
    for item in range(tree.leaves * count if order > 1 else 0):
        rows.node_slope[item] = splat(0)
    for row in range(first, panel.first_row[situation + 1]):
        weight, line = rows.weight[tree.leaf[row]], tree.leaf[row] * count
        for entry in range(panel.first_entry[row], panel.first_entry[row + 1]):
            k, slope = int(panel.column[entry]), scale * panel.value[entry]
            rows.gradient[k] += weight * slope
            if order > 1:
                rows.node_slope[line + k] = slope
                if place != ONE:
                    rows.curvature[packed(place, k)] += weight * panel.value[entry]
        if place != ONE:
            rows.gradient[place] += weight * rows.odds[row - first]
            if order > 1:
                rows.node_slope[line + place] = rows.odds[row - first]


@stage
def _add_curvature(tree: Tree, count: int, rows: Scratch) -> None:
    """Fill in each nest's ∇W and each edge's d, and add the terms in them."""
    for nest in range(len(tree.lam)):
        node, place = tree.leaves + nest, tree.lam[nest]
        lam, line = _coefficient(place, rows), node * count
        for k in range(count):
            rows.node_slope[line + k] = splat(0)
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            own = edge * count
            for k in range(count):
                rows.edge_slope[own + k] = rows.node_slope[tree.child[edge] * count + k]
            if tree.share[edge] != ONE:
                for k in range(tree.share[edge], tree.share[edge] + max(tree.rest[edge], 1)):
                    rows.edge_slope[own + k] += _share_slope(tree, edge, rows)
            if place != ONE:
                rows.edge_slope[own + place] -= rows.log_step[edge]
            for k in range(count):
                rows.node_slope[line + k] += rows.step[edge] * rows.edge_slope[own + k]

        inverse = 1 / lam
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            own = edge * count
            for k in range(count):
                slope = (rows.edge_slope[own + k] - rows.node_slope[line + k]) * inverse
                rows.edge_slope[own + k] = slope
                if place != ONE:
                    twice = 2 if k == place else 1
                    rows.curvature[either_way(place, k)] -= (
                        twice * rows.used[edge] * inverse * slope
                    )
            if _is_open(tree, edge, rows):
                _add_square(
                    rows.weight[node] * lam * rows.step[edge], rows.edge_slope, own, count, rows
                )


@stage
def _add_paths(tree: Tree, chosen: int, count: int, rows: Scratch) -> None:
    """Add the covariance of the paths' gradients, where there are several."""
    paths = 0
    for edge in range(len(tree.child)):
        paths += tree.child[edge] == chosen
    if paths < 2:
        return
    root = (tree.leaves + len(tree.lam) - 1) * count
    for k in range(count):
        rows.node_slope[root + k] = splat(0)
        for edge in range(len(tree.child)):
            rows.node_slope[root + k] -= rows.used[edge] * rows.edge_slope[edge * count + k]
    for nest in range(len(tree.lam) - 1, -1, -1):
        line = (tree.leaves + nest) * count
        for edge in range(tree.first_edge[nest], tree.first_edge[nest + 1]):
            end = tree.child[edge] * count
            for k in range(count):
                rows.node_slope[end + k] = (
                    rows.node_slope[line + k] + rows.edge_slope[edge * count + k]
                )
            if tree.child[edge] == chosen:
                _add_square(rows.used[edge], rows.node_slope, end, count, rows)


@stage
def _add_square(weight: Lanes, vectors: Lanes, start: int, count: int, rows: Scratch) -> None:
    for k in range(count):
        weighted, line = weight * vectors[start + k], packed(k, 0)
        for j in range(k + 1):
            rows.curvature[line + j] += weighted * vectors[start + j]
