"""Standard draws: from the population, or from a person's own proposal with weights.

Each draw has a latent value. For normal shapes that is the draw itself. For bounded shapes it is
logistic with unit variance, so that proposals need no bounds and the kernel no error function.
"""

import math

from adaptive_rtr.compiled.jit import stage
from adaptive_rtr.compiled.lanes import WIDTH, Lanes, count_from, splat, where
from adaptive_rtr.compiled.layout import HALF, Draws
from adaptive_rtr.compiled.special import exp, log, logit, normal_quantile
from adaptive_rtr.compiled.uniforms import fill_uniforms

from ..spec.distributions import NORMAL, bounded
from ..spec.specification import Mixing
from .layout import Scratch

UNIT_LOGISTIC = math.sqrt(3) / math.pi
#: Proposals are logistic along each axis, with this scale. They are a fifth wider than what they
#: aim at, and their tails outlast the normal's, which keeps the weights bounded.
PROPOSAL_SCALE = 0.66
#: The log-weight of a lane that holds no draw.
NO_DRAW = -1e300


@stage
def block_count(draws: Draws, person: int) -> int:
    return (draws.counts[person] + WIDTH - 1) // WIDTH


@stage
def draw_block(
    draws: Draws, mixing: Mixing, person: int, block: int, memory: Scratch, rows: Scratch
) -> Lanes:
    """Fill in the latent values and the standard draws, and return their log-weights."""
    start, count = block * HALF, draws.counts[person]
    fill_uniforms(draws, person, start, memory, rows)
    if draws.guided[person]:
        log_weight = _from_proposal(draws, mixing, person, rows)
    else:
        log_weight = splat(0)
        for j in range(len(mixing.shape)):
            u = rows.uniform[j]
            is_normal = mixing.shape[j] == NORMAL
            rows.latent[j] = normal_quantile(u) if is_normal else UNIT_LOGISTIC * logit(u)
    for j in range(len(mixing.shape)):
        shape = mixing.shape[j]
        rows.factor[1 + j] = rows.latent[j] if shape == NORMAL else bounded(shape, rows.uniform[j])

    ends = where(count_from(0) < HALF, (count + 1) // 2, HALF + count // 2)
    return where(count_from(start) < ends, log_weight, NO_DRAW)


@stage
def _from_proposal(draws: Draws, mixing: Mixing, person: int, rows: Scratch) -> Lanes:
    """Draw centre + root × logistic, and return log(prior / proposal)."""
    dimensions = len(mixing.shape)
    log_ratio, density = splat(0), splat(1)
    for j in range(dimensions):
        u = rows.uniform[j]
        density *= u * (1 - u) * (1 / (PROPOSAL_SCALE * draws.root[person, j, j]))
        rows.latent[j] = PROPOSAL_SCALE * logit(u)
        if j % 16 == 15 or j == dimensions - 1:  # a longer product could underflow
            log_ratio -= log(density)
            density = splat(1)
    for j in range(dimensions - 1, -1, -1):  # downwards, so that it can be done in place
        latent = splat(draws.centre[person, j])
        for i in range(j + 1):
            latent += draws.root[person, j, i] * rows.latent[i]
        rows.latent[j] = latent
        if mixing.shape[j] == NORMAL:
            log_ratio -= 0.5 * latent * latent + 0.5 * math.log(2 * math.pi)
        else:
            odds = exp(latent * (1 / UNIT_LOGISTIC))
            rows.uniform[j] = odds / (1 + odds)
            log_ratio += log(rows.uniform[j] / (1 + odds) * (1 / UNIT_LOGISTIC))
    return log_ratio
