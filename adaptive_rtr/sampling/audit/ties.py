"""Whether `fun` ties the draws of a batch together, as a queue or a batch's own mean does."""

import math
from functools import partial

import numpy as np

from ...core.objective import Array
from ..chunks import Piece, pieces
from ..integrand import Integrand
from ..mean import SampleMean
from ..tally import Tally

#: A first look uses this many draws. If batches make any difference, a second uses up to so many.
SIZES = (32, 8192)
#: The draws in a small batch.
SMALL = 4
#: A difference below this share of a standard error is rounding, and one above this many is real.
ROUNDING = 1e-3
STANDARD_ERRORS = 3.5


def ties_draws(mean: SampleMean, x: Array, n: int) -> bool:
    """Whether small batches have another mean than large ones, or draws that move together.

    A function that seeds one generator a batch gives other values too, but shows neither sign.
    """
    for wanted in SIZES:
        size = mean.spare(2 * mean.integrand.calls_per_gradient, min(wanted, n))
        size -= size % SMALL
        whole = mean.probe("gradients", x, 0, size) if size > SMALL else None
        if whole is None:
            return False
        whole = whole.raw
        cut = [
            Piece(start, min(start + SMALL, piece.stop), piece.chunk)
            for piece in pieces(0, size, mean.chunk_size)
            for start in range(piece.start, piece.stop, SMALL)
        ]
        apart = mean.pool.total("ties", partial(_as_one_draw, mean.integrand, x), cut)
        mean.work += apart.work
        means, within = np.split(apart.mean, 2)
        between = np.split(_squares(apart), 2)[0] / (apart.count - 1)
        error = np.sqrt(_squares(whole) / size**2 + between / apart.count)
        gap = np.abs(whole.mean - means) - 1e-6 * np.abs(whole.mean)
        if not np.any(gap > ROUNDING * error):
            return False
    limit = STANDARD_ERRORS + math.log(gap.size) / 4
    correlated = SMALL * between > within / (SMALL - 1) * (
        1 + limit * math.sqrt(2 / apart.count + 2 / size)
    )
    noisy = between > (1e-6 * means) ** 2
    return bool(np.any((gap > limit * error) | (correlated & noisy)))


def _as_one_draw(integrand: Integrand, x: Array, piece: Piece) -> Tally:
    """A small batch's means, followed by its sums of squares about them."""
    tally = integrand.gradients(x, piece)
    return Tally.of(np.append(tally.mean, _squares(tally))[:, None], 0, 0, tally.work, dense=False)


def _squares(tally: Tally) -> Array:
    assert tally.scatter is not None
    return tally.scatter.diagonal() if tally.dense else tally.scatter
