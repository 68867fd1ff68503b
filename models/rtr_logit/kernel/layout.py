"""The arrays that Python hands to the kernel, and the codes in them."""

from typing import Any, NamedTuple

import numpy as np

from .lanes import WIDTH, empty_rows

# Where uniform points come from.
SOBOL, HALTON, MLHS, PSEUDO = range(4)
# The shape of a standard draw. The last three span [−1, 1], [−1, 1] and [0, 2].
NORMAL, UNIFORM, TRIANGULAR, TRIANGULAR_FROM_ZERO = range(4)
# The link from a coefficient's index, which is linear in the parameters, to its value.
IDENTITY, EXP, NEGATIVE_EXP, CENSORED = range(4)

#: Half of the lanes take the first half of a person's draws, and the others the second, so that
#: one pass also gives the difference between the halves, which measures the simulation error.
HALF = WIDTH // 2


class Panel(NamedTuple):
    """Choices as nested ranges: people hold situations, which hold rows, which hold entries.

    A row is an available alternative's attributes minus those of its situation's reference
    alternative (the chosen one, where there is one). The reference has no row, and zeros have
    no entry. Columns rise within a row.
    """

    first_situation: np.ndarray
    first_row: np.ndarray
    first_entry: np.ndarray
    column: np.ndarray
    value: np.ndarray
    #: People × the characteristics that shift their means.
    traits: np.ndarray


class Mixing(NamedTuple):
    """How parameters make coefficients.

    Parameter p adds its value times `factor[p]` to the index of `coefficient[p]`. Factor 0 is
    the number one, the next are the standard draws, and the rest are the person's traits, each
    times the factor of the mean that it shifts.
    """

    coefficient: np.ndarray
    factor: np.ndarray
    link: np.ndarray  # for each coefficient
    shape: np.ndarray  # for each standard draw
    shifted: np.ndarray  # for each trait
    #: Willingness-to-pay space: the first coefficient multiplies all the others.
    scaled: bool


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
