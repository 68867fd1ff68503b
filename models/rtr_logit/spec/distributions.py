"""The distributions of random coefficients, each a standard draw and a link."""

from dataclasses import dataclass

from ..kernel import layout


@dataclass(frozen=True)
class Distribution:
    """coefficient = link(mean + spread × draw), or mean × draw where there is no spread."""

    shape: int
    link: int
    #: What the summary says of the parameters, with {0} for the coefficient's name.
    note: str = ""

    @property
    def has_spread(self) -> bool:
        return self.shape != layout.TRIANGULAR_FROM_ZERO

    @property
    def can_correlate(self) -> bool:
        return self.shape == layout.NORMAL


_UNDERLYING = "{0} and its spread belong to the underlying normal"
_HALF_WIDTH = "sd.{0} is the half-width"

DISTRIBUTIONS = {
    "normal": Distribution(layout.NORMAL, layout.IDENTITY),
    "lognormal": Distribution(layout.NORMAL, layout.EXP, _UNDERLYING),
    "negative_lognormal": Distribution(layout.NORMAL, layout.NEGATIVE_EXP, _UNDERLYING),
    "censored_normal": Distribution(layout.NORMAL, layout.CENSORED, _UNDERLYING),
    "uniform": Distribution(layout.UNIFORM, layout.IDENTITY, _HALF_WIDTH),
    "triangular": Distribution(layout.TRIANGULAR, layout.IDENTITY, _HALF_WIDTH),
    "zero_bounded_triangular": Distribution(
        layout.TRIANGULAR_FROM_ZERO, layout.IDENTITY, "it runs from zero to twice {0}"
    ),
}
#: The sign of a coefficient that is the exponential of its index.
LOG_SIGNS = {layout.EXP: 1.0, layout.NEGATIVE_EXP: -1.0}
