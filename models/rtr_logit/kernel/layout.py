"""The compiled kernel's working memory."""

from typing import Any, NamedTuple

from adaptive_rtr.compiled.lanes import Memory, new_memory

from ..spec.nests import Tree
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
    # With a tree, as `climbing` describes. For each node:
    present: Any
    worth: Any
    reach: Any  # the log of the probability of getting there
    through: Any  # the chance that the choice came through it
    weight: Any
    node_slope: Any
    # and for each edge:
    log_step: Any
    step: Any
    used: Any
    edge_slope: Any


def new_scratch(
    mixing: Mixing, widest_situation: int, spare: int, order: int = 0, *trees: Tree | None
) -> Memory:
    nodes = max((each.leaves + len(each.lam) for each in trees if each is not None), default=0)
    edges = max((len(each.child) for each in trees if each is not None), default=0)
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
        **dict.fromkeys(["present", "worth", "reach", "through", "weight"], nodes),
        **dict.fromkeys(["log_step", "step", "used"], edges),
        "node_slope": nodes * coefficients * (order > 1),
        "edge_slope": edges * coefficients * (order > 1),
    }
    return new_memory(Scratch(**sizes))
