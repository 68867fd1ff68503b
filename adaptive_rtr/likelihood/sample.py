"""The draws of one fit: their kind, their seeds, and each person's proposal."""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from ..compiled import layout
from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from .simulator import Simulator


@dataclass(frozen=True)
class Kind:
    source: int
    #: Who draws from a proposal: those whose posterior is this far from the population, as a
    #: Kullback-Leibler divergence.
    guided_beyond: float = np.inf

    @property
    def needs_count(self) -> bool:
        """Whether the points depend on the final number of draws."""
        return self.source in (layout.HALTON, layout.MLHS)


KINDS = {
    "auto": Kind(layout.SOBOL, guided_beyond=0.3),
    "importance": Kind(layout.SOBOL, guided_beyond=-np.inf),
    "sobol": Kind(layout.SOBOL),
    "halton": Kind(layout.HALTON),
    "mlhs": Kind(layout.MLHS),
    "pseudo": Kind(layout.PSEUDO),
}

GUIDED_NOISE_DECAY = 1.4
#: Proposals are fitted on pilot draws of their own, so that the estimate stays unbiased.
PILOT_PER_DIMENSION = 20
LARGEST_PILOT = 512
MAX_PILOT_ROUNDS = 40
#: A pilot round is trusted when this share of its draws is effective, less a little for each
#: dimension, since a proposal is wider than its target along every axis.
TRUSTED_EFFICIENCY = 0.3
EFFICIENCY_PER_DIMENSION = 0.95


class Sample:
    def __init__(self, simulator: Simulator, kind: Kind, seed: int, block: int) -> None:
        self.simulator, self.kind, self.block = simulator, kind, block
        self._seeds = np.random.default_rng(seed)
        self._keys = self._new_keys()
        people, self.dimensions = len(simulator.kernel.keys), simulator.kernel.dimensions
        self.guided = np.zeros(people, dtype=bool)
        stored = people if self.adapts else 0
        self._centre = np.zeros((stored, self.dimensions))
        self._root = np.tile(np.eye(self.dimensions), (stored, 1, 1))

    @property
    def adapts(self) -> bool:
        return self.kind.guided_beyond < np.inf and self.dimensions > 0

    @property
    def noise_decay(self) -> float:
        """The variance falls about as draws ** -noise_decay. It is faster in few dimensions."""
        if self.kind.source == layout.PSEUDO or not self.dimensions:
            return 1.0
        return max(1 + 1 / self.dimensions, GUIDED_NOISE_DECAY if self.adapts else 1.0)

    def draws(self, counts: int | np.ndarray) -> Draws:
        """The first `counts` draws of each person. Where nothing is random, one for each half."""
        counts = np.broadcast_to(counts if self.dimensions else 2, self.guided.shape).astype(
            np.int64
        )
        sobol_dimensions = self.dimensions if self.kind.source == layout.SOBOL else 0
        return Draws(
            source=self.kind.source,
            counts=counts,
            key=self._keys,
            block=self.block,
            rank=self.simulator.kernel.rank,
            primes=_primes(self.dimensions),
            sobol=_sobol(sobol_dimensions, power_of_two_above(int(counts.max()))),
            guided=self.guided,
            centre=self._centre,
            root=self._root,
        )

    def adapt(self, parameters: np.ndarray, n: int) -> None:
        """Match each person's proposal to the moments of their posterior, for use with n draws.

        A posterior that the pilot draws mostly miss is approached over several tempered rounds.
        """
        if not self.adapts:
            return
        dimensions = self.dimensions
        wanted = max(PILOT_PER_DIMENSION * dimensions, min(n // 2, LARGEST_PILOT))
        pilot = power_of_two_above(wanted)
        trusted = TRUSTED_EFFICIENCY * EFFICIENCY_PER_DIMENSION**dimensions
        people = np.arange(len(self.guided))
        for _ in range(MAX_PILOT_ROUNDS):
            draws = self.draws(pilot)._replace(key=self._new_keys())
            mean, covariance, efficiency = self.simulator.posterior_moments(
                parameters, draws, people, trusted
            )
            # The old spread counts as a few draws, which keeps the new one of full rank.
            old = self._root[people] @ self._root[people].transpose(0, 2, 1)
            keep = dimensions / (dimensions + pilot * np.maximum(efficiency, trusted))
            covariance += keep[:, None, None] * (old - covariance)
            usable = np.isfinite(covariance).all(axis=(1, 2))
            self._aim(people[usable], mean[usable], covariance[usable])
            people = people[usable & (efficiency < trusted)]
            self.guided[people] = True
            if not len(people):
                return

    def redraw(self) -> None:
        self._keys = self._new_keys()

    def mirror(self, dimensions: np.ndarray) -> None:
        """Follow a change of sign in some of the standard draws."""
        signs = np.where(dimensions, -1.0, 1.0)
        self._centre *= signs
        self._root *= np.outer(signs, signs)

    def _aim(self, people: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> None:
        root = np.linalg.cholesky(covariance + 1e-12 * np.eye(self.dimensions))
        self._centre[people], self._root[people] = mean, root
        squares = (mean**2).sum(axis=1) + (root**2).sum(axis=(1, 2)) - self.dimensions
        divergence = 0.5 * squares - np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        self.guided[people] = divergence > self.kind.guided_beyond

    def _new_keys(self) -> np.ndarray:
        return self.simulator.kernel.keys ^ self._seeds.integers(2**64, dtype=np.uint64)


def power_of_two_above(n: int) -> int:
    """The least power of two that is at least n, and fills a block of the kernel."""
    return max(1 << (n - 1).bit_length(), WIDTH)


@functools.cache
def _primes(count: int) -> np.ndarray:
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, n)))
    return np.fromiter(primes, dtype=np.int64, count=count)


@functools.lru_cache(maxsize=16)
def _sobol(dimensions: int, points: int) -> np.ndarray:
    """The table that `Draws.sobol` describes, with room for a last block's spare lanes."""
    table = np.zeros((dimensions, points + WIDTH), dtype=np.uint32)
    if dimensions:
        from scipy.stats import qmc  # slow to import, and other kinds of draw do without

        unit = qmc.Sobol(dimensions, scramble=False).random(points).T
        digits = (unit * points).astype(np.uint32)
        depth = points.bit_length() - 1
        for bit in range(depth):
            table[:, :points] |= (digits >> bit & 1) << depth - 1 - bit
    return table
