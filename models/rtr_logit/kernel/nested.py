"""The nested logit with nothing random, on many situations at once. See `climbing.py`."""

import numpy as np
from scipy.special import logsumexp

from ..spec.nests import ONE, Tree


class Climb:
    """Arrays have a row for each node or edge, and a column for each situation.

    `tree` holds these situations' rows alone. `structure` has the value of each coefficient.
    """

    def __init__(
        self, tree: Tree, situation: np.ndarray, utility: np.ndarray, structure: np.ndarray
    ) -> None:
        self.tree, self.situation, count = tree, situation, len(tree.reference)
        self.lam = np.append(structure, 1)[tree.lam]
        self.nests = [slice(*tree.first_edge[at : at + 2]) for at in range(len(tree.lam))]
        self.parent = tree.leaves + np.repeat(np.arange(len(tree.lam)), np.diff(tree.first_edge))
        #: Edges × coefficients: the slopes of α.
        self.by_share = np.zeros((len(tree.child), len(structure)))
        for edge in np.flatnonzero(tree.share != ONE):
            first, rest = tree.share[edge], tree.rest[edge]
            self.by_share[edge, first : first + max(rest, 1)] = -1 if rest else 1
        self.share = self.by_share @ structure + ((tree.share == ONE) | (tree.rest > 0))

        worth = np.full((tree.leaves + len(tree.lam), count), -np.inf)
        worth[tree.leaf, situation], worth[tree.reference, np.arange(count)] = utility, 0
        self.log_step, self.step = np.zeros((2, len(tree.child), count))
        for nest, edges in enumerate(self.nests):
            worth[tree.leaves + nest] = self._gather(nest, worth[tree.child[edges]])

        reach = np.zeros_like(worth)
        for edges in reversed(self.nests):
            reach[tree.child[edges]] = reach[self.parent[edges]] + self.log_step[edges]
        is_chosen = tree.child[:, None] == tree.reference
        paths = np.where(is_chosen, reach[self.parent] + self.log_step, -np.inf)
        self.log_chosen = logsumexp(paths, axis=0)
        #: The chance that the choice came along each edge to an alternative.
        self.ends = np.exp(paths - self.log_chosen)

    def _gather(self, nest: int, members: np.ndarray) -> np.ndarray:
        edges, lam = self.nests[nest], self.lam[nest]
        is_open = members != -np.inf
        members = members + np.log(self.share[edges, None])
        top = np.where(is_open.any(axis=0), members.max(axis=0, initial=-np.inf), 0)
        scaled = (members - top) / lam
        odds = np.exp(scaled)
        log_total = np.log(total := odds.sum(axis=0))
        self.log_step[edges] = np.where(is_open, scaled - log_total, 0)
        self.step[edges] = odds / np.maximum(total, 1)
        return top + lam * log_total

    def derivatives(
        self, slopes: np.ndarray, by_structure: np.ndarray, weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each situation's score; each row's weight; and the Hessian as if utilities were linear.

        `slopes` are the rows' utilities' in the parameters, and `by_structure` the coefficients'.
        """
        tree, size = self.tree, slopes.shape[1]
        used, weight, by_edge = self._descend()
        by_lambda = np.r_[by_structure, np.zeros((1, size))][tree.lam]
        by_share = self.by_share @ by_structure / self.share[:, None]
        node_slope = np.zeros((len(weight), len(tree.reference), size))
        node_slope[tree.leaf, self.situation] = slopes
        steps = np.empty((len(tree.child), *node_slope.shape[1:]))
        for nest, edges in enumerate(self.nests):
            own = node_slope[tree.child[edges]] + by_share[edges, None]
            own -= self.log_step[edges, :, None] * by_lambda[nest]
            node_slope[tree.leaves + nest] = mean = np.einsum("es,esp->sp", self.step[edges], own)
            steps[edges] = (own - mean) / self.lam[nest]
        score, of_rows = np.einsum("es,esp->sp", used, steps), weight[tree.leaf, self.situation]
        if weights is None:
            return score, of_rows, np.zeros((size, size))

        lam = self.lam[self.parent - tree.leaves, None]
        hessian = _squares(weight[self.parent] * lam * self.step * weights, steps)
        crossed = ((used / lam * weights)[:, None] @ steps)[:, 0].T @ by_lambda[
            self.parent - tree.leaves
        ]
        hessian -= crossed + crossed.T + by_share.T * (by_edge @ weights) @ by_share
        if (tree.share != ONE).any():  # the covariance of the gradients of the paths to a choice
            node_slope[-1] = -score
            for edges in reversed(self.nests):
                steps[edges] += node_slope[self.parent[edges]]
                node_slope[tree.child[edges]] = steps[edges]
            hessian += _squares(self.ends * weights, steps)
        return score, of_rows, hessian

    def _descend(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The chance that each edge was used, and the derivatives in nodes' and edges' values."""
        tree, used = self.tree, self.ends.copy()
        through = np.zeros((tree.leaves + len(tree.lam), len(tree.reference)))
        for nest, edges in enumerate(self.nests):
            used[edges] += through[tree.child[edges]]
            through[tree.leaves + nest] = used[edges].sum(axis=0)
        weight, by_edge = np.zeros_like(through), np.empty_like(used)
        for nest, edges in reversed(list(enumerate(self.nests))):
            node = tree.leaves + nest
            weight[node] -= through[node] / self.lam[nest]
            by_edge[edges] = used[edges] / self.lam[nest] + weight[node] * self.step[edges]
            weight[tree.child[edges]] += by_edge[edges]
        return used, weight, by_edge


def _squares(weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    flat = vectors.reshape(-1, vectors.shape[-1])
    return (flat.T * weights.ravel()) @ flat
