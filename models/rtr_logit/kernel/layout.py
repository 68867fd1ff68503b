"""The compiled kernel's working memory."""

from typing import Any, NamedTuple

from adaptive_rtr.compiled.lanes import empty_rows

from ..spec.specification import Mixing


class Scratch(NamedTuple):
    """One thread's, with one column for each draw of the current block."""

    uniform: Any
    latent: Any  # standard normals
    factor: Any
    factor_slope: Any  # of each standard draw, in its latent
    link_value: Any
    link_slope: Any
    link_bend: Any
    beta: Any
    odds: Any  # of each row of the current situation
    expected: Any  # attributes, under the current situation's probabilities
    gradient: Any  # of the log-probability
    by_factor: Any  # the same, with respect to the factors
    curvature: Any  # a packed lower triangle
    spare: Any  # for the entry point's own use


def new_scratch(mixing: Mixing, widest_situation: int, spare: int, order: int = 0) -> Scratch:
    dimensions, coefficients = len(mixing.shape), len(mixing.link)
    factors, indices = 1 + dimensions + len(mixing.shifted), coefficients + dimensions
    sizes = dict.fromkeys(Scratch._fields, coefficients) | {
        "uniform": dimensions + 1,
        "latent": dimensions,
        "factor": factors,
        "factor_slope": dimensions,
        "odds": widest_situation,
        "by_factor": factors,
        "gradient": indices,
        "curvature": indices * (indices + 1) // 2 if order > 1 else 0,
        "spare": spare,
    }
    memory, arrays = empty_rows(sum(sizes.values())), {}
    for name, size in sizes.items():
        arrays[name], memory = memory[:size], memory[size:]
    return Scratch(**arrays)
