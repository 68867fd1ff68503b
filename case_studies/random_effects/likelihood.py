"""A Poisson panel with a normal random intercept, as an `Objective` on the toolkit's public names.

The counts of person i have log means  xᵢₜ·β + σ·zᵢ. The likelihood of a person is a mean over z, so
the log-likelihood is a sum of logs of means, and not itself a mean.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

import adaptive_rtr as ar

#: Draws are made in blocks, each with its own seed, so that a larger sample extends a smaller.
BLOCK = 32


class Panel(NamedTuple):
    regressors: np.ndarray  # (people, periods, coefficients)
    counts: np.ndarray  # (people, periods)

    def log_probabilities(self, parameters: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Of each person's counts, given each of z's columns. The parameters are β, then σ."""
        index, effects = self.regressors @ parameters[:-1], parameters[-1] * z
        common = np.sum(self.counts * index - gammaln(self.counts + 1), axis=1, keepdims=True)
        expected = np.exp(index).sum(axis=1, keepdims=True) * np.exp(effects)
        return common + self.counts.sum(axis=1, keepdims=True) * effects - expected


class SimulatedLikelihood(ar.Objective):
    """Minus the log-likelihood, with n draws for each person. The toolkit finds the curvature."""

    def __init__(self, panel: Panel, seed: int = 0) -> None:
        self.panel, self.seed = panel, seed

    def round_size(self, n: int) -> int:
        return BLOCK * -(-n // BLOCK)

    @np.errstate(over="ignore", invalid="ignore")  # a wild trial point is simply rejected
    def evaluate(self, x: np.ndarray, n: int) -> ar.Evaluation:
        self.work += n
        z = self._draws(n)
        logs, scores = self.panel.log_probabilities(x, z), self._scores(x, z)
        weights = softmax(logs, axis=1)
        person_scores = np.einsum("pr,prk->pk", weights, scores)

        # By the delta method, each draw adds this much to the error of its person's terms.
        value_errors = weights - 1 / n
        score_errors = (weights[..., None] * (scores - person_scores[:, None])).reshape(-1, x.size)
        return ar.Evaluation(
            value=-np.sum(logsumexp(logs, axis=1) - np.log(n)),
            gradient=-person_scores.sum(axis=0),
            gradient_covariance=score_errors.T @ score_errors,
            value_variance=np.sum(value_errors**2),
        )

    def _draws(self, n: int) -> np.ndarray:
        streams = (np.random.default_rng([self.seed, block]) for block in range(-(-n // BLOCK)))
        return np.hstack([rng.normal(size=(len(self.panel.counts), BLOCK)) for rng in streams])[
            :, :n
        ]

    def _scores(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The gradient of each log probability, of shape (people, draws, parameters)."""
        regressors, counts = self.panel
        means, factors = np.exp(regressors @ x[:-1]), np.exp(x[-1] * z)
        observed, expected = (np.einsum("pt,ptk->pk", each, regressors) for each in (counts, means))
        by_slope = observed[:, None] - factors[..., None] * expected[:, None]
        by_spread = z * (counts.sum(axis=1)[:, None] - factors * means.sum(axis=1)[:, None])
        return np.dstack([by_slope, by_spread])
