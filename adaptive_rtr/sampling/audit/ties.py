"""Whether `fun` ties the draws of a batch together, as a queue or a batch's own mean does."""

import math
from functools import partial

import numpy as np

from ...core.objective import Array
from ..chunks import Piece, pieces
from ..mean import REPEATED_DRAWS, SampleMean

#: A first look uses this many draws. If batches make any difference, a second uses up to so many.
SIZES = (32, 8192)
#: A difference below this share of a standard error is rounding, and one above this many is real.
ROUNDING = 1e-3
STANDARD_ERRORS = 3.5


def ties_draws(mean: SampleMean, x: Array, n: int) -> bool:
    """Whether the value or gradient differs, beyond its noise, when the batches are cut small.

    A function that seeds one generator a batch gives other values then, but of the same mean.
    """
    for wanted in SIZES:
        size = mean.spare(2 * mean.integrand.calls_per_gradient, min(wanted, n))
        whole = mean.probe("gradients", x, 0, size) if size > REPEATED_DRAWS else None
        if whole is None:
            return False
        cut = [
            Piece(start, min(start + REPEATED_DRAWS, piece.stop), piece.chunk)
            for piece in pieces(0, size, mean.chunk_size)
            for start in range(piece.start, piece.stop, REPEATED_DRAWS)
        ]
        apart = mean.pool.total("ties", partial(mean.integrand.gradients, x), cut)
        mean.work += apart.work
        errors = [tally.errors(quasi_random=False) for tally in (whole, apart)]
        error = np.sqrt(sum(np.append(value, slopes.diagonal()) for value, slopes in errors))
        gap = np.abs(whole.mean - apart.mean) - 1e-6 * np.abs(whole.mean)
        if not np.any(gap > ROUNDING * error):
            return False
    return bool(np.any(gap > (STANDARD_ERRORS + math.log(gap.size) / 4) * error))
