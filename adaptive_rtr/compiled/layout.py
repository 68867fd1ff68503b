"""The arrays from which compiled code makes draws, and the codes in them."""

from typing import NamedTuple

import numpy as np

from .lanes import WIDTH

# The sources of uniform points. SOBOL_TWICE scrambles each half of a group's draws on its own.
SOBOL, SOBOL_TWICE, HALTON, MLHS, PSEUDO = range(5)

#: Half of the lanes take the first half of a group's draws, and the others the second, so that
#: one pass also gives the difference between the halves, which measures the simulation error.
HALF = WIDTH // 2

#: A bend grows no further once its lognormal is e to this power times its typical value. That lies
#: beyond any posterior, and keeps the bend from overflowing in a proposal's tails.
LARGEST_LOG_RATIO = 6.0


class Draws(NamedTuple):
    """All that is needed to make any draw of some groups. Most arrays have a row for each group."""

    #: One of the codes above.
    source: int
    #: The number of latent standard normals.
    dimensions: int
    #: Each group's number of draws, and its seed.
    counts: np.ndarray
    key: np.ndarray
    #: For Halton and MLHS: the final number of draws a group, and each group's position in the
    #: order of appearance, which selects its segment of the Halton sequence.
    block: int
    rank: np.ndarray
    #: These two have a row for each uniform coordinate: its Halton base, and its Sobol sequence
    #: with the bits of each point reversed.
    primes: np.ndarray
    sobol: np.ndarray

    #: The rest have no rows without importance sampling. These four describe each group's
    #: proposal, as the module `draws` explains.
    defensive: np.ndarray
    tails: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    #: These three describe its bend. `bend` has no columns if proposals are not bent.
    bend: np.ndarray
    log_loadings: np.ndarray
    log_means: np.ndarray
    #: The affine map of the reparameterization, and the log of its determinant. They have no rows
    #: at the parameters for which the proposals were fitted.
    shift: np.ndarray
    stretch: np.ndarray
    log_volume: np.ndarray
    #: How the draws move with a further change in the parameters, as the module
    #: `accumulation.reparameterization` explains.
    sensitivity: np.ndarray
    mean_gradient: np.ndarray
    #: The parameters at which the proposals were fitted. It is empty if there are none.
    anchor: np.ndarray
