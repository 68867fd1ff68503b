"""Refuses models whose coefficients the data cannot determine, and names the columns."""

import numpy as np
import scipy.linalg

from adaptive_rtr.errors import InputError, listing, show
from adaptive_rtr.likelihood.matrices import flat_rows, involved
from adaptive_rtr.likelihood.point import Point

from .problem import Problem

#: The choices are separated along a direction whose information has fallen to this share of
#: what it would be if all alternatives were equally likely.
SEPARATED = 1e-8


def check_columns(problem: Problem) -> None:
    """Before fitting: columns that never vary, repeat others, or settle every choice."""
    names, design = np.array(problem.specification.coefficients, dtype=object), problem.design
    if problem.specification.price is not None:
        names[0] = problem.specification.price.text
    estimated = np.zeros(len(names), dtype=bool)
    free = problem.bounds.free & ~problem.specification.of_kind("structure")
    estimated[problem.specification.mixing.coefficient[free]] = True
    if (constant := estimated & (np.diag(design.gram) == 0)).any():
        first = names[constant][0]
        raise InputError(
            f"no choice can depend on {listing(names[constant])}, being the same for all "
            f"alternatives in every situation; remove it, or let it act by alternative: "
            f"{first}:C(alt)"
        )

    if (collinear := flat_rows(design.gram, _means(problem, problem.bounds.free))).any():
        raise InputError(
            f"{listing(names[collinear])} are collinear: "
            "within situations, one is a combination of the others. Remove one, or hold it "
            "with fixed"
        )

    counted = np.repeat(problem.weights > 0, design.rows_per_person)
    for sign, extreme, ends in (
        (1, "highest", problem.bounds.upper),
        (-1, "lowest", problem.bounds.lower),
    ):
        beaten = counted @ (design.differences > 0 if sign > 0 else design.differences < 0)
        perfect = ~beaten & _means(problem, np.isinf(ends))
        if perfect.any():
            raise InputError(
                f"{show(names[perfect][0])} predicts the choice perfectly: the chosen alternative "
                f"always has its {extreme} value (as when an alternative with its own constant is "
                "never, or always, chosen), so its coefficient is infinite. Remove the term or "
                "that alternative, or hold it with fixed"
            )


def check_separation(problem: Problem, multinomial: Point) -> None:
    """After the multinomial fit: several columns that together settle choices."""
    kept = multinomial.estimated & _means(problem, problem.bounds.free)
    if not kept.any():
        return
    sizes, rows = problem.design.typical_difference[kept], len(problem.design.others)
    pick, scale = np.ix_(kept, kept), np.outer(sizes, sizes)
    information = -multinomial.curvature.hessian[pick] / rows / scale
    values, vectors = scipy.linalg.eigh(information, problem.design.gram[pick] / scale)
    # An outlier also makes the information look small, but not beside the columns' usual sizes.
    lost = values < SEPARATED * np.minimum(1, (vectors**2).sum(axis=0))
    if lost.any():
        names = np.array(problem.specification.coefficients, dtype=object)[kept]
        raise InputError(
            f"{listing(names[involved(vectors[:, lost])])} together predict some "
            "choices perfectly (as when the base alternative is never chosen), so their "
            "coefficients are infinite. Remove a term or that alternative, or hold one with fixed"
        )


def _means(problem: Problem, wanted: np.ndarray) -> np.ndarray:
    """For each coefficient, whether it has a mean that is among the wanted parameters."""
    found = np.zeros(len(problem.specification.coefficients), dtype=bool)
    found[list(problem.means)] = wanted[list(problem.means.values())]
    return found
