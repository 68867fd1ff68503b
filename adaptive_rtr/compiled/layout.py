"""The arrays from which compiled code makes draws, and the codes in them."""

from typing import NamedTuple

import numpy as np

from .lanes import WIDTH

# Where uniform points come from.
SOBOL, HALTON, MLHS, PSEUDO = range(4)

#: Half of the lanes take the first half of a person's draws, and the others the second, so that
#: one pass also gives the difference between the halves, which measures the simulation error.
HALF = WIDTH // 2


class Draws(NamedTuple):
    """All that is needed to make any draw of any person."""

    source: int
    counts: np.ndarray  # for each person
    key: np.ndarray  # each person's seed
    #: Halton and MLHS: the length of a person's full block, and its place in the sequence.
    block: int
    rank: np.ndarray
    primes: np.ndarray
    #: Dimensions × points: the Sobol sequence, with the bits of each coordinate reversed.
    sobol: np.ndarray
    #: Importance sampling: who has a proposal, its centre, and the lower factor of its spread.
    guided: np.ndarray
    centre: np.ndarray
    root: np.ndarray
