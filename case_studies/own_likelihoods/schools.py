"""Simulated test scores of pupils within schools, whose exact likelihood is known."""

import numpy as np
import pandas as pd

from adaptive_rtr import densities

from .cases import Case, zeros


def scores(schools: int = 40, pupils: int = 25, terms: int = 4, seed: int = 0) -> pd.DataFrame:
    """Each school has an effect, and each pupil a level and a rate of growth."""
    rng, shape = np.random.default_rng(seed), (schools, pupils, terms)
    school, pupil, term = np.indices(shape)
    level = rng.normal(0, 0.7, (schools, 1, 1)) + rng.normal(0, 1.0, (schools, pupils, 1))
    score = (
        2 + level + rng.normal(0.5, 0.4, (schools, pupils, 1)) * term + rng.normal(0, 0.6, shape)
    )
    columns = {"school": school, "pupil": pupil, "term": term, "score": score}
    return pd.DataFrame({name: each.ravel() for name, each in columns.items()})


def growth(params, rows, z):
    level = params["const"] + params["sd_school"] * z[0] + params["sd_pupil"] * z[1]
    rate = params["rate"] + params["sd_rate"] * z[2]
    return densities.normal(rows["score"], level + rate * rows["term"], params["sigma"])


def exact_loglike(params, table: pd.DataFrame) -> float:
    """From the multivariate normal distribution of a school's scores. Schools are of one size."""
    one = table[table.school == 0]
    term, is_same = one.term.to_numpy(), np.equal.outer(*2 * [one.pupil.to_numpy()])
    of_pupil = params["sd_pupil"] ** 2 + params["sd_rate"] ** 2 * np.outer(term, term)
    covariance = (
        params["sd_school"] ** 2 + is_same * of_pupil + params["sigma"] ** 2 * np.eye(len(one))
    )
    residuals = (
        table.score.to_numpy().reshape(-1, len(one)) - params["const"] - params["rate"] * term
    )
    distances = np.vdot(residuals.T, np.linalg.solve(covariance, residuals.T))
    return -0.5 * (distances + len(residuals) * np.linalg.slogdet(2 * np.pi * covariance).logabsdet)


SCHOOLS = Case(
    growth,
    zeros("const", "rate", sd_school=1.0, sd_pupil=1.0, sd_rate=1.0, sigma=1.0),
    scores,
    {"groups": ["school", "pupil"], "dimensions": [1, 2]},
)
