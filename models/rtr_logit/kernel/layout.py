"""The arrays that Python hands to the kernel, and the codes in them."""

from typing import Any, NamedTuple

import numpy as np

from adaptive_rtr.compiled.lanes import WIDTH, empty_rows

from ..spec.specification import Mixing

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


class Scratch(NamedTuple):
    """One thread's working memory, with one column for each draw of the current block."""

    uniform: Any
    latent: Any  # the draws in the space where proposals live
    factor: Any
    link_value: Any
    link_slope: Any
    link_bend: Any
    beta: Any
    odds: Any  # of each row of the current situation
    expected: Any  # attributes, under the current situation's probabilities
    gradient: Any  # of the log-probability
    curvature: Any  # a packed lower triangle
    sums: Any  # over blocks, for the entry point's own use


def new_scratch(mixing: Mixing, widest_situation: int, sums: int) -> Scratch:
    dimensions, coefficients = len(mixing.shape), len(mixing.link)
    sizes = dict.fromkeys(Scratch._fields, coefficients) | {
        "uniform": dimensions,
        "latent": dimensions,
        "factor": 1 + dimensions + len(mixing.shifted),
        "odds": widest_situation,
        "curvature": coefficients * (coefficients + 1) // 2,
        "sums": sums,
    }
    return Scratch(**{name: empty_rows(size) for name, size in sizes.items()})
