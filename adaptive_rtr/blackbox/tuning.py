"""The constants that differ between calls with their own noise, and calls that share seeds.

Shared seeds make a narrow region cheap, so its pairs can be short, and still be pooled over several
radii. And a simulator's budget is small, so its batches must grow sooner.
"""

from typing import NamedTuple

from .pairs import Pairs


class Tuning(NamedTuple):
    #: The gradient's bias may be this share of the gradient, which still gives a good step.
    signal_share: float
    #: A pair's remoteness combines its offset with this multiple of its centre's distance. A pair
    #: off the centre counts for less, since its third-order error does not cancel.
    distance_weight: float
    #: One fit changes the batch by at most this factor. A larger one would leave fewer steps.
    batch_factor: float
    #: A batch is at most this share of the calls so far, so that there are steps left to take.
    batch_share: float
    #: Whether a variable's extent follows its distance from its bounds, as in affine scaling. A
    #: rate often has a pole at its bound, which would otherwise narrow the region in all variables.
    scales_by_bounds: bool


OWN_NOISE = Tuning(
    signal_share=0.4,
    distance_weight=1.5,
    batch_factor=1.5,
    batch_share=0.15,
    scales_by_bounds=False,
)
SHARED_SEEDS = Tuning(
    signal_share=0.25, distance_weight=0.8, batch_factor=2.0, batch_share=0.3, scales_by_bounds=True
)


def tuning_for(pairs: Pairs) -> Tuning:
    return SHARED_SEEDS if pairs.have_seeds else OWN_NOISE
