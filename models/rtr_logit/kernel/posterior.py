"""Averages over what a person's coefficients may be, given the choices that they made."""

from typing import NamedTuple

import numpy as np

from adaptive_rtr.compiled.jit import entry_point, stage
from adaptive_rtr.compiled.lanes import Lanes, as_rows, largest, maximum, splat, total, where
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.compiled.special import exp, log
from adaptive_rtr.likelihood.kernel import Moments

from ..spec.design import Panel
from ..spec.specification import Mixing
from .choices import choice_probability, fill_odds
from .coefficients import make_coefficients, packed
from .draws import NO_DRAW, block_count, draw_block
from .layout import Scratch
from .likelihood import NEGLIGIBLE

MAX_HALVINGS = 60


class Forecast(NamedTuple):
    """For each person's coefficients, and for each row and situation of a panel."""

    mean: np.ndarray
    mean_square: np.ndarray
    probability: np.ndarray
    reference_probability: np.ndarray


@entry_point
def importance_sampling(
    people: np.ndarray,
    parameters: np.ndarray,
    panel: Panel,
    mixing: Mixing,
    draws: Draws,
    memory: Scratch,
    least_efficiency: float,
    out: Moments,
) -> None:
    """Find the moments of each person's posterior, or of a point on the way to it.

    Where too few draws carry the weight to give a covariance, the weights are tempered: raised
    to a power below one. `sums` needs a row for each block, each dimension and each pair.
    """
    rows = as_rows(memory)
    dimensions = len(mixing.shape)
    for person in people:
        blocks, count = block_count(draws, person), draws.counts[person]
        level = _weigh(person, parameters, panel, mixing, draws, memory, rows)
        power = 1.0
        mass, effective = _mass(blocks, level, power, rows)
        out.efficiency[person] = effective / count
        for _ in range(MAX_HALVINGS):
            if effective >= least_efficiency * count:
                break
            power *= 0.5
            mass, effective = _mass(blocks, level, power, rows)

        first, second = blocks, blocks + dimensions
        for item in range(first, second + packed(dimensions, 0)):
            rows.sums[item] = splat(0)
        for block in range(blocks):
            draw_block(draws, mixing, person, block, memory, rows)
            weight = _weight(block, level, power, rows) * (1 / mass)
            for j in range(dimensions):
                weighted = weight * rows.latent[j]
                rows.sums[first + j] += weighted
                for i in range(j + 1):
                    rows.sums[second + packed(j, i)] += weighted * rows.latent[i]
        for j in range(dimensions):
            out.mean[person, j] = total(rows.sums[first + j])
            for i in range(j + 1):
                product = out.mean[person, j] * out.mean[person, i]
                covariance = total(rows.sums[second + packed(j, i)]) - product
                out.covariance[person, j, i] = out.covariance[person, i, j] = covariance


@entry_point
def prediction(
    people: np.ndarray,
    parameters: np.ndarray,
    past: Panel,
    mixing: Mixing,
    draws: Draws,
    memory: Scratch,
    future: Panel,
    out: Forecast,
) -> None:
    """Add to `out` the averages over each person's posterior. `sums` needs a row for each block."""
    rows = as_rows(memory)
    for person in people:
        blocks = block_count(draws, person)
        level = _weigh(person, parameters, past, mixing, draws, memory, rows)
        mass, _ = _mass(blocks, level, 1.0, rows)
        for block in range(blocks):
            draw_block(draws, mixing, person, block, memory, rows)
            make_coefficients(parameters, mixing, future, person, rows)
            weight = _weight(block, level, 1.0, rows) * (1 / mass)
            for k in range(len(mixing.link)):
                weighted = weight * rows.link_value[k]
                out.mean[person, k] += total(weighted)
                out.mean_square[person, k] += total(weighted * rows.link_value[k])
            for t in range(future.first_situation[person], future.first_situation[person + 1]):
                reference, denominator, _ = fill_odds(future, t, rows)
                share, first = weight / denominator, future.first_row[t]
                out.reference_probability[t] += total(share * reference)
                for row in range(first, future.first_row[t + 1]):
                    out.probability[row] += total(share * rows.odds[row - first])


@stage
def _weigh(
    person: int,
    parameters: np.ndarray,
    panel: Panel,
    mixing: Mixing,
    draws: Draws,
    memory: Scratch,
    rows: Scratch,
) -> float:
    """Put each block's posterior log-weights in `sums`, and return the highest."""
    highest = splat(NO_DRAW)
    for block in range(block_count(draws, person)):
        log_weight = draw_block(draws, mixing, person, block, memory, rows)
        make_coefficients(parameters, mixing, panel, person, rows)
        log_part, divisor = choice_probability(panel, person, 0, rows)
        rows.sums[block] = log_weight + log_part - log(divisor)
        highest = maximum(highest, rows.sums[block])
    return largest(highest)


@stage
def _weight(block: int, level: float, power: float, rows: Scratch) -> Lanes:
    log_weight = (rows.sums[block] - level) * power
    return where(log_weight < NEGLIGIBLE, 0, exp(log_weight))


@stage
def _mass(blocks: int, level: float, power: float, rows: Scratch) -> tuple[float, float]:
    """The sum of the weights, and the effective number of draws."""
    mass, squares = splat(0), splat(0)
    for block in range(blocks):
        weight = _weight(block, level, power, rows)
        mass += weight
        squares += weight * weight
    return total(mass), total(mass) ** 2 / total(squares)
