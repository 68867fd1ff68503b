"""Diagnoses a distribution of one sign, such as a lognormal, where the data favour the other."""

from collections.abc import Iterator

import numpy as np

from adaptive_rtr.errors import show
from adaptive_rtr.likelihood.diagnostics import Diagnostic
from adaptive_rtr.likelihood.point import Point

from .problem import Problem

#: A lognormal coefficient has collapsed to zero if it moves utilities by less than this, even at
#: one standard deviation above the mean of its log. The fit then counts as failed.
NEGLIGIBLE_EFFECT = 0.01


def wrong_signs(problem: Problem, point: Point, multinomial: np.ndarray) -> Iterator[Diagnostic]:
    """Yield a diagnostic for each coefficient whose sign the multinomial logit contradicts."""
    specification, mixing = problem.specification, problem.specification.mixing
    unrestricted = multinomial.copy()
    if mixing.scaled:  # a willingness to pay is a coefficient over the scale
        unrestricted[1 : mixing.inside] *= np.sign(unrestricted[0])
    for k, distribution in enumerate(specification.distributions):
        if distribution.sign * unrestricted[k] >= 0:
            continue
        name, has_collapsed = specification.coefficients[k], False
        if distribution.logarithmic:
            in_cholesky = (mixing.coefficient == k) & specification.of_kind("sd", "loading")
            mean = point.parameters[problem.mean_positions[k]]
            sd = np.linalg.norm(point.parameters[in_cholesky])
            negligible = NEGLIGIBLE_EFFECT / problem.design.typical_difference[k]
            has_collapsed = mean + sd < np.log(negligible)
        other_sign = "negative" if distribution.sign > 0 else "positive"
        yield Diagnostic(
            f"{show(name)} is {specification.random[name]}, but the data want it {other_sign} "
            f"({multinomial[k]:.3g} in the multinomial logit); "
            f"use {distribution.other_sign.format(name)}",
            fatal=bool(has_collapsed),
        )
