"""Covariances of the estimates, all from one score for each group."""

from dataclasses import dataclass

import numpy as np

from .matrices import inverse
from .point import Point

COVARIANCES = ("hessian", "robust", "bhhh", "cluster")


@dataclass(frozen=True)
class Covariance:
    kind: str
    #: Each group's cluster, as a number from zero.
    clusters: np.ndarray | None
    #: Whether to multiply a sandwich by G / (G − 1), for G groups or clusters.
    corrected: bool

    def compute(self, point: Point, mean_weight: float) -> np.ndarray:
        """Weights count as given: only the sandwiches are unchanged when all are doubled."""
        if self.kind == "hessian":
            return point.covariance / mean_weight
        scores = point.likelihood.weights[:, None] * point.sums.score
        if self.kind == "bhhh":
            return inverse(scores.T @ point.sums.score, point.estimated) / mean_weight
        if self.clusters is not None:
            _, clusters = np.unique(self.clusters, return_inverse=True)
            scores = np.column_stack([np.bincount(clusters, column) for column in scores.T])
        influence = scores @ point.covariance
        correction = len(scores) / max(len(scores) - 1, 1) if self.corrected else 1
        return correction * influence.T @ influence
