"""The protocol between the engine and a model."""

from typing import NamedTuple, Protocol

import numpy as np

from ..compiled.layout import Draws


class Sums(NamedTuple):
    """One row for each group."""

    loglike: np.ndarray
    first_share: np.ndarray
    efficiency: np.ndarray
    score: np.ndarray
    score_error: np.ndarray


class Moments(NamedTuple):
    """Of each group's latent draws."""

    mean: np.ndarray
    covariance: np.ndarray
    efficiency: np.ndarray


class Kernel(Protocol):
    """Given parameters and some groups' draws, gives those groups' sums."""

    @property
    def dimensions(self) -> int: ...
    @property
    def keys(self) -> np.ndarray: ...
    @property
    def rank(self) -> np.ndarray: ...
    @property
    def cost(self) -> np.ndarray: ...

    def sums(
        self,
        groups: np.ndarray,
        parameters: np.ndarray,
        draws: Draws,
        weights: np.ndarray,
        out: Sums,
    ) -> np.ndarray: ...

    def moments(
        self, groups: np.ndarray, parameters: np.ndarray, draws: Draws, least: float, out: Moments
    ) -> None: ...
