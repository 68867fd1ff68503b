"""Blocks of latent standard normals, with importance sampling where a group has a proposal.

Without a proposal, a draw is z = Φ⁻¹(u) for a uniform point u, and its weight is one. With one, a
point x is drawn from the defensive mixture (Hesterberg 1995)

    q(x) = α φ(x) + (1 − α) q₁(x),

where φ is the standard normal density, α the defensive share, and q₁ the density of
centre + root × v. Each v is ε √(1 + tails × ε²) for a standard normal ε, so that q₁ has heavier
tails than a normal. Beside a lognormal coefficient, q₁ is also bent: see `likelihood/bending.py`.
The reparameterization then maps x to z = shift + stretch × x, and the importance weight is
φ(z) |det stretch| / q(x).
"""

import math
from typing import Any

from .jit import stage
from .lanes import WIDTH, Lanes, Memory, lane_numbers, maximum, minimum, splat, sqrt, where
from .layout import HALF, LARGEST_LOG_RATIO, Draws
from .special import exp, log, normal_quantile
from .uniforms import fill_uniforms

#: The log-weight of a lane that holds no draw.
NO_DRAW = -1e300
#: The normal density underflows beyond this, so a draw that lies further out has no weight.
FARTHEST_LATENT = 40.0


@stage
def block_count(draws: Draws, group: int) -> int:
    """Return the number of blocks that a group's draws take. The last may be partly empty."""
    return (draws.counts[group] + WIDTH - 1) // WIDTH


@stage
def has_proposal(draws: Draws, group: int) -> bool:
    """Return whether a group's draws come from a proposal, and so are reparameterized."""
    return len(draws.defensive) > 0 and draws.defensive[group] < 1


@stage
def draw_block(draws: Draws, group: int, block: int, memory: Memory, rows: Any) -> Lanes:
    """Put one block of a group's draws in `rows.latent`, and return their log-weights.

    `group` is a row of `draws`. `rows` are those of `memory`, and `rows.uniform` is overwritten.
    """
    start, count = block * HALF, draws.counts[group]
    fill_uniforms(draws, group, start, memory, rows)
    for j in range(draws.dimensions):
        rows.latent[j] = normal_quantile(rows.uniform[j])
    log_weight = splat(0)
    if has_proposal(draws, group):
        log_weight -= _draw_from_proposal(draws, group, rows)
        log_weight += _reparameterize(draws, group, rows)
        _limit_bent_draws(draws, rows)
    # The first half has (count + 1) // 2 draws and the second count // 2. Other lanes are empty.
    ends = where(lane_numbers(0) < HALF, (count + 1) // 2, HALF + count // 2)
    return where(lane_numbers(start) < ends, log_weight, NO_DRAW)


@stage
def _draw_from_proposal(draws: Draws, group: int, rows: Any) -> Lanes:
    """Turn the normals ε in `rows.latent` into draws x in `rows.uniform`, and return log q(x).

    One more uniform picks the defensive draws, which stay ε. The density omits its powers of 2π.
    """
    dimensions, share, tails = draws.centre.shape[1], draws.defensive[group], draws.tails[group]
    is_defensive = rows.uniform[dimensions] < share
    log_fitted, log_population = splat(math.log1p(-share)), splat(math.log(share))
    # q₁ is needed at the defensive draws too, so these are straightened.
    _bend(draws, group, rows.latent, where(is_defensive, -1, 0))
    # The Jacobian determinant of ε ↦ x is numerator / √squared_denominator.
    numerator, squared_denominator = splat(1), splat(1)
    for j in range(dimensions):
        conditional_mean, scale = splat(draws.centre[group, j]), draws.root[group, j, j]
        for i in range(j):
            conditional_mean += draws.root[group, j, i] * rows.latent[i]
        normal = rows.latent[j]
        fitted_draw = conditional_mean + scale * normal * sqrt(1 + tails * normal * normal)
        rows.uniform[j] = draw = where(is_defensive, normal, fitted_draw)
        rows.latent[j] = v = (draw - conditional_mean) * (1 / scale)
        radical = sqrt(1 + 4 * tails * v * v)  # 1 + 2 × tails × ε², for the ε that gives this v
        log_fitted -= (radical - 1) * (0.25 / tails)  # ε² / 2
        numerator *= radical * scale  # dv/dε = radical / √((1 + radical) / 2)
        squared_denominator *= 0.5 + 0.5 * radical
    _bend(draws, group, rows.uniform, splat(1))
    for j in range(dimensions):
        log_population -= 0.5 * rows.uniform[j] * rows.uniform[j]
    log_fitted += 0.5 * log(squared_denominator) - log(numerator)
    larger = maximum(log_fitted, log_population)
    return larger + log(1 + exp(log_fitted + log_population - 2 * larger))


@stage
def _bend(draws: Draws, group: int, points: Any, times: Lanes) -> None:
    """Bend the points in place where `times` is 1, and straighten them where it is −1."""
    dimensions, lognormals = draws.bend.shape[1], draws.bend.shape[2]
    for k in range(lognormals):
        log_ratio = splat(-draws.log_means[group, k])
        for j in range(dimensions):
            log_ratio += draws.log_loadings[group, k, j] * points[j]
        log_ratio = minimum(log_ratio, LARGEST_LOG_RATIO)
        nonlinear_part = times * (exp(log_ratio) - 1 - log_ratio)
        for j in range(dimensions):
            points[j] += draws.bend[group, j, k] * nonlinear_part


@stage
def _limit_bent_draws(draws: Draws, rows: Any) -> None:
    """Pull in the draws that have no weight, at which a lognormal's derivatives could overflow.

    The tail of a bent proposal reaches very far, and zero times infinity would spoil the sums.
    """
    for j in range(draws.dimensions if draws.bend.shape[2] else 0):
        rows.latent[j] = maximum(minimum(rows.latent[j], FARTHEST_LATENT), -FARTHEST_LATENT)


@stage
def _reparameterize(draws: Draws, group: int, rows: Any) -> Lanes:
    """Put z = shift + stretch × x in `rows.latent`, and return log(φ(z) |det stretch|).

    At the parameters for which the proposal was fitted, z is x. The density omits its powers of 2π.
    """
    dimensions, has_moved = draws.centre.shape[1], len(draws.stretch) > 0
    log_density = splat(draws.log_volume[group] if has_moved else 0.0)
    for j in range(dimensions):
        latent = splat(draws.shift[group, j]) if has_moved else rows.uniform[j]
        for i in range(dimensions if has_moved else 0):
            latent += draws.stretch[group, j, i] * rows.uniform[i]
        rows.latent[j] = latent
        log_density -= 0.5 * latent * latent
    return log_density
