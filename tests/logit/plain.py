"""What the kernel computes, in plain NumPy and from the table itself."""

import numpy as np
from scipy import special, stats


def halton(people, draws, dimensions):
    """People × draws × dimensions, laid out as in mlogit and xlogit."""
    points = stats.qmc.Halton(dimensions, scramble=False).random(100 + people * draws)
    return points[100:].reshape(people, draws, dimensions)


def normal(u):
    return special.ndtri(u)


def triangular(u):
    return stats.triang(0.5, -1, 2).ppf(u)


def log_probabilities(rows, utilities):
    """Rows × draws, for one person."""
    out = np.empty_like(utilities)
    for places in rows.groupby("task").indices.values():
        out[places] = special.log_softmax(utilities[places], axis=0)
    return out


class Columns:
    """A person's columns as rows × 1, ready to multiply a coefficient's draws."""

    def __init__(self, rows):
        self.rows = rows

    def __getattr__(self, name):
        return self.rows[name].to_numpy()[:, None]


def log_choice_probability(rows, utility, points):
    utilities = utility(Columns(rows), points.T) + np.zeros((len(rows), len(points)))
    return log_probabilities(rows, utilities)[rows.choice.to_numpy() == 1].sum(axis=0)


def loglike(frame, utility, points):
    """`utility(columns, u)` gives rows × draws, from one row of uniform points a dimension."""
    people = (rows for _, rows in frame.groupby("id", sort=False))
    return sum(
        special.logsumexp(log_choice_probability(rows, utility, own)) - np.log(len(own))
        for rows, own in zip(people, points, strict=True)
    )


def quadrature(dimensions, nodes=60):
    """Gauss-Hermite nodes (points × dimensions) and weights for standard normals."""
    z, w = special.roots_hermitenorm(nodes)
    grid = np.indices([nodes] * dimensions).reshape(dimensions, -1).T
    return z[grid], (w / w.sum())[grid].prod(axis=1)


def exact_loglike(frame, utility, dimensions, nodes=60):
    z, weights = quadrature(dimensions, nodes)
    return sum(
        special.logsumexp(log_choice_probability(rows, utility, z), b=weights)
        for _, rows in frame.groupby("id")
    )
