"""The arrays that Python hands to the kernel, and the codes in them."""

from typing import Any, NamedTuple

from adaptive_rtr.compiled.lanes import empty_rows

from ..spec.specification import Mixing


class Scratch(NamedTuple):
    """One thread's working memory, with one column for each draw of the current block."""

    uniform: Any
    latent: Any  # the draws in the space where proposals live
    factor: Any
    link_value: Any
    link_slope: Any
    link_bend: Any
    beta: Any
    odds: Any  # of each row of the current situation
    expected: Any  # attributes, under the current situation's probabilities
    gradient: Any  # of the log-probability
    curvature: Any  # a packed lower triangle
    sums: Any  # over blocks, for the entry point's own use


def new_scratch(mixing: Mixing, widest_situation: int, sums: int) -> Scratch:
    dimensions, coefficients = len(mixing.shape), len(mixing.link)
    sizes = dict.fromkeys(Scratch._fields, coefficients) | {
        "uniform": dimensions,
        "latent": dimensions,
        "factor": 1 + dimensions + len(mixing.shifted),
        "odds": widest_situation,
        "curvature": coefficients * (coefficients + 1) // 2,
        "sums": sums,
    }
    return Scratch(**{name: empty_rows(size) for name, size in sizes.items()})
