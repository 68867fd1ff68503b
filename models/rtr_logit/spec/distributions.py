"""The distributions of random coefficients. Nothing outside this file knows them one by one.

coefficient = link(mean + spread × draw). The functions serve the compiled kernel and NumPy alike.
"""

from dataclasses import dataclass

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import Lanes, maximum, minimum, splat, sqrt, where
from adaptive_rtr.compiled.special import exp

# The shape of a draw. The last three span [−1, 1], [−1, 1] and [0, 2].
NORMAL, UNIFORM, TRIANGULAR, TRIANGULAR_FROM_ZERO = range(4)
# The link from a coefficient's index, which is linear in the parameters, to its value.
IDENTITY, EXP, NEGATIVE_EXP, CENSORED = range(4)


@stage
def bounded(shape: int, u: Lanes) -> tuple[Lanes, Lanes]:
    """The quantiles of a draw that is not normal, and their slope."""
    if shape == UNIFORM:
        return 2 * u - 1, splat(2)
    inward = sqrt(2 * minimum(u, 1 - u))
    triangular = where(u < 0.5, inward - 1, 1 - inward)
    return triangular if shape == TRIANGULAR else 1 + triangular, 1 / maximum(inward, 1e-150)


@stage
def linked(link: int, index: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A coefficient's value, and its first and second derivatives."""
    if link == IDENTITY:
        return index, splat(1), splat(0)
    if link == CENSORED:
        return maximum(0, index), where(index > 0, 1, 0), splat(0)
    value = exp(index) * (1 if link == EXP else -1)
    return value, value, value


@dataclass(frozen=True)
class Distribution:
    shape: int = NORMAL
    link: int = IDENTITY
    #: What the summary says of the parameters, with {0} for the coefficient's name.
    note: str = ""
    #: Without one, the mean multiplies the draw.
    has_spread: bool = True
    #: 1 or −1, if the link gives values of one sign only, and what to do if the data disagree.
    sign: float = 0.0
    other_sign: str = ""
    #: Whether the index is the log of the coefficient's size, and so has no units.
    logarithmic: bool = False

    @property
    def can_correlate(self) -> bool:
        return self.shape == NORMAL


_UNDERLYING = "{0} and its spread belong to the underlying normal"
_HALF_WIDTH = "sd.{0} is the half-width"

DISTRIBUTIONS = {
    "normal": Distribution(),
    "lognormal": Distribution(
        link=EXP, note=_UNDERLYING, sign=1, other_sign="negative_lognormal", logarithmic=True
    ),
    "negative_lognormal": Distribution(
        link=NEGATIVE_EXP, note=_UNDERLYING, sign=-1, other_sign="lognormal", logarithmic=True
    ),
    "censored_normal": Distribution(link=CENSORED, note=_UNDERLYING, sign=1, other_sign="I(-{0})"),
    "uniform": Distribution(UNIFORM, note=_HALF_WIDTH),
    "triangular": Distribution(TRIANGULAR, note=_HALF_WIDTH),
    "zero_bounded_triangular": Distribution(
        TRIANGULAR_FROM_ZERO, note="it runs from zero to twice {0}", has_spread=False
    ),
}
LOGARITHMIC = [each.link for each in DISTRIBUTIONS.values() if each.logarithmic]
