"""The rule for a black box's radius and batch. It is this project's own.

An error in the fitted gradient is either noise, which calls for more calls, or lack of fit, which
calls for a narrower region. Held-out pairs tell the two apart.
"""

import math
from typing import NamedTuple

import numpy as np

from .tuning import Tuning

#: The gradient's bias may be this share of its noise. Equal bias and noise are about best.
NOISE_SHARE = 1.0
#: But of the noise in the seeds' own slopes, only this share. A narrower region does not add to it.
SLOPE_SHARE = 0.15
#: The squared bias grows with the sixth power of the radius, so the radius follows this root.
RADIUS_EXPONENT = 1 / 6
#: One fit narrows the radius by no more than this factor, since its misfit is itself noisy.
MIN_RADIUS_FACTOR = 0.4
#: One fit widens it by no more than this factor, so that earlier calls stay of use.
MAX_RADIUS_FACTOR = 1.6
#: A misfit too small for the test to detect is taken to be at most this share of the model's own
#: terms. Without the limit, a noisy test would narrow the region for ever.
UNDETECTED_SHARE = 0.3
#: The curvature has changed if the increase outside the region is below this share of the model's.
MIN_CURVATURE_RATIO = 0.5
#: Or above this multiple, which is that of a pure quartic.
MAX_CURVATURE_RATIO = 4.0
#: The radius then narrows by at least this factor.
CURVATURE_CHANGE_FACTOR = 0.6
#: The batch grows until the signal is this many times the noise: a gradient of two standard errors.
WANTED_SIGNAL_TO_NOISE = 4.0


class FitDiagnostics(NamedTuple):
    """The sizes of one fit's terms and errors.

    The first five are in units of a squared gradient, in the region's coordinates.
    """

    #: The gradient's squared norm, and the part of that which noise alone would give.
    signal: float
    noise: float
    #: The error on held-out points that noise does not explain, and the standard error of that.
    misfit: float
    misfit_error: float
    #: What the curvature adds to the gradient across the region.
    curvature: float
    #: The function's increase outside the region, over the model's.
    curvature_ratio: float
    #: The share of the noise that comes from the seeds' own slopes.
    from_slopes: float = 0.0

    @property
    def rho_tilde(self) -> float:
        """1 for a model with no misfit, and 0 for one whose misfit is as large as its gradient."""
        return 1 - math.sqrt(self.misfit / (self.signal + self.noise))


class Adjustment(NamedTuple):
    """Factors for the radius and the batch, and why."""

    radius: float
    batch: float
    reason: str


def retrospective(diagnostics: FitDiagnostics, tuning: Tuning) -> Adjustment:
    """Return the adjustment that keeps the bias near the noise, and the signal above it."""
    signal, noise, misfit, misfit_error, curvature, curvature_ratio, from_slopes = diagnostics
    of_noise = NOISE_SHARE**2 * (1 - from_slopes) + SLOPE_SHARE**2 * from_slopes
    allowed = tuning.signal_share**2 * signal + of_noise * noise
    possible = misfit + min(misfit_error, UNDETECTED_SHARE**2 * (signal + curvature))
    balancing = max(possible / allowed, 1e-9) ** -RADIUS_EXPONENT
    radius = float(np.clip(balancing, MIN_RADIUS_FACTOR, MAX_RADIUS_FACTOR))
    wanted = WANTED_SIGNAL_TO_NOISE * noise / max(signal, noise / WANTED_SIGNAL_TO_NOISE)
    batch = float(np.clip(wanted, 1 / tuning.batch_factor, tuning.batch_factor))
    if not MIN_CURVATURE_RATIO < curvature_ratio < MAX_CURVATURE_RATIO:
        return Adjustment(
            min(radius, CURVATURE_CHANGE_FACTOR), batch, "narrow: the curvature changes"
        )
    if misfit > allowed:
        return Adjustment(radius, min(batch, 1.0), "narrow: noise does not explain the miss")
    if batch > 1:
        return Adjustment(radius, batch, "more calls: noise explains the miss")
    return Adjustment(radius, batch, "go on: signal above noise")
