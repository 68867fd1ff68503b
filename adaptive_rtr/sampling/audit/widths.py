"""How wide the differences may be, where values jump.

Wider differences span more draws' jumps and so are less noisy, but they are biased once the mean
is no longer a parabola over their span. The bias grows with the square of the width, so at four
times the width it is large enough to measure.
"""

import numpy as np

from ...core.differences import CENTRAL_STEP
from ...core.model import Model
from ...core.objective import Array
from ...core.radius import ROUND_OFF
from ..mean import SampleMean

OFFSETS = np.array([0.0, -1.0, 1.0, -4.0, 4.0])
#: Of the rises to the last four: the slope at the narrow pair, and what the wide pair adds to it;
#: then the same for the curvature.
CONTRASTS = np.array([[-4, 4, 0, 0], [4, -4, -1, 1], [8, 8, 0, 0], [-8, -8, 0.5, 0.5]]) / 8
#: The wide pair has 15 times the bias, so this leaves a third of a standard error at most.
STANDARD_ERRORS = 5.0
#: The share by which the curvature may differ between the pairs.
CURVATURE_CHANGE = 0.5
#: The calls a draw that the search of one variable's width usually takes.
USUAL_CALLS = 4 * OFFSETS.size
#: The search starts this far above the widths in use, where those came from a search.
HEADROOM = 2.0


def best_widths(
    mean: SampleMean, part: int, model: Model, draws: int, found: Array | None
) -> Array:
    """For each variable, the widest of a ladder of halvings on which the mean is a parabola.

    It must be one on the next rung too, since a bias that has levelled off can pass by chance.
    """
    box, magnitude = model.options.box, model.options.magnitude(model.x)
    widths = np.minimum(
        np.maximum(magnitude, np.abs(model.x)), (box.upper - box.lower) / np.ptp(OFFSETS)
    )
    if found is not None:
        widths = np.minimum(widths, HEADROOM * found)
    for index in np.flatnonzero(widths).tolist():
        passed = 0
        while passed < 2 and widths[index] > CENTRAL_STEP * magnitude[index]:
            points = box.stencil(model.x, index, widths[index] / 2**passed * OFFSETS)
            if _is_parabola(mean, part, points, draws):
                passed += 1
            else:
                widths[index], passed = widths[index] / 2 ** (passed + 1), 0
    return np.where(widths > 0, widths, magnitude)


def _is_parabola(mean: SampleMean, part: int, points: Array, draws: int) -> bool:
    tally = mean.probe("values", points, 0, draws, part)
    if tally is None:
        return False
    _, covariance = tally.errors(mean.integrand.source.replicates > 0)
    with np.errstate(all="ignore"):
        _, slope_miss, curvature, curvature_miss = np.abs(CONTRASTS @ tally.mean[1:])
        errors = np.sqrt(np.abs(np.diag(CONTRASTS @ covariance @ CONTRASTS.T)))
    limits = STANDARD_ERRORS * (errors + ROUND_OFF * np.abs(tally.mean).max())
    return bool(
        slope_miss <= max(limits[:2])
        and curvature_miss <= max(limits[3], CURVATURE_CHANGE * curvature)
        and np.isfinite(errors).all()
    )
