"""Noise or the model's fault? The first calls for more calls, the second for a narrower region."""

import math
from typing import NamedTuple

import numpy as np

#: The model's error in the gradient may be these shares of the gradient and of its noise.
SIGNAL_SHARE = 0.4
NOISE_SHARE = 1.0
#: Its square grows with the sixth power of the radius, which changes by at most these factors.
GAIN = 1 / 6
NARROWEST, WIDEST = 0.4, 1.6
#: A miss that the test could not see is taken to be at most this share of the model's own terms.
UNSEEN_SHARE = 0.3
#: The region narrows by this if the rise outside it is not within these multiples of the model's.
BENT = 0.6
FLATTENED, STEEPENED = 0.5, 4.0
#: The batch grows, by at most this factor, until the signal is this many times the noise.
GROWTH = 1.5
CLEAR = 4.0


class Reading(NamedTuple):
    """One model. The first five are squares of slopes, in the region's coordinates."""

    signal: float
    noise: float
    #: The error on held-out points that noise does not explain, and the standard error of that.
    miss: float
    doubt: float
    #: What the curvature adds to the slope across the region.
    curvature: float
    #: The rise outside the region, over the model's.
    bend: float

    @property
    def rho_tilde(self) -> float:
        """1 for a model that misses nothing, 0 for one that misses all that there is to see."""
        return 1 - math.sqrt(self.miss / (self.signal + self.noise))


class Change(NamedTuple):
    """Factors for the radius and the batch, and why."""

    radius: float
    batch: float
    reason: str


def retrospective(reading: Reading) -> Change:
    signal, noise, miss, doubt, curvature, bend = reading
    allowed = SIGNAL_SHARE**2 * signal + NOISE_SHARE**2 * noise
    feared = miss + min(doubt, UNSEEN_SHARE**2 * (signal + curvature))
    radius = float(np.clip(max(feared / allowed, 1e-9) ** -GAIN, NARROWEST, WIDEST))
    batch = float(np.clip(CLEAR * noise / max(signal, noise / CLEAR), 1 / GROWTH, GROWTH))
    if not FLATTENED < bend < STEEPENED:
        return Change(min(radius, BENT), batch, "narrow: the curvature changes")
    if miss > allowed:
        return Change(radius, min(batch, 1.0), "narrow: noise does not explain the miss")
    if batch > 1:
        return Change(radius, batch, "more calls: noise explains the miss")
    return Change(radius, batch, "go on: signal above noise")
