"""Covariances of the estimates, all from one score for each person."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.grouping import Grouping
from ..errors import InputError, check_choice, check_table, show
from .point import Point, inverse

COVARIANCES = ("hessian", "robust", "bhhh", "cluster")


@dataclass(frozen=True)
class Covariance:
    kind: str
    #: Each person's cluster.
    clusters: np.ndarray | None
    #: Whether to multiply a sandwich by G / (G − 1), for G people or clusters.
    corrected: bool

    @classmethod
    def check(cls, cov_type: Any, cov_kwds: Any, grouping: Grouping) -> Self:
        if cov_type is None:
            cov_type = "hessian" if grouping.roles.weight is None else "robust"
        check_choice("cov_type", cov_type, COVARIANCES)
        if cov_type != "hessian" and len(grouping.people) < 2:
            raise InputError(
                f'cov_type="{cov_type}" compares people, and there is one; use "hessian"'
            )
        options = check_table("cov_kwds", cov_kwds, '{"groups": "region"}')
        known = {"robust": ["use_correction"], "cluster": ["groups", "use_correction"]}
        for key in options:
            check_choice("key", key, known.get(cov_type, []), f'in cov_kwds for "{cov_type}"')
        clusters = _clusters(options.get("groups"), grouping) if cov_type == "cluster" else None
        return cls(cov_type, clusters, bool(options.get("use_correction", clusters is not None)))

    def compute(self, point: Point, mean_weight: float) -> np.ndarray:
        """Weights count as given: only the sandwiches are unchanged when all are doubled."""
        if self.kind == "hessian":
            return point.covariance / mean_weight
        scores = point.weights[:, None] * point.simulated.people.score
        if self.kind == "bhhh":
            return inverse(scores.T @ point.simulated.people.score, point.estimated) / mean_weight
        if self.clusters is not None:
            scores = pd.DataFrame(scores).groupby(self.clusters).sum().to_numpy()
        influence = scores @ point.covariance
        correction = len(scores) / max(len(scores) - 1, 1) if self.corrected else 1
        return correction * influence.T @ influence


def _clusters(name: Any, grouping: Grouping) -> np.ndarray:
    if not isinstance(name, str | int):
        raise InputError('cov_type="cluster" needs a column\'s name: cov_kwds={"groups": "region"}')
    codes, values = grouping.table.codes(name, "given as groups")
    if len(values) < 2:
        raise InputError(f"column {show(name)} makes a single cluster; two or more are needed")
    return grouping.per_person(codes, f"cluster {show(name)}", "each must lie in one cluster")
