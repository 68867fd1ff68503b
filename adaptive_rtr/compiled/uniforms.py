"""Uniform points, made on demand from a group's key, so that none is ever stored."""

from typing import Any

import numpy as np

from .jit import General, stage
from .lanes import (
    Lanes,
    Memory,
    Words,
    anywhere,
    count_from,
    floor,
    reversed_bits,
    splat,
    spliced,
    two_runs,
    where,
)
from .layout import HALF, HALTON, MLHS, SOBOL_TWICE, Draws

#: mlogit and xlogit drop this many Halton points.
HALTON_SKIP = 100

_LAST_BIT = 2.0**-32
_u32, _u64 = np.uint32, np.uint64
_GOLDEN = _u64(0x9E3779B97F4A7C15)


@stage
def fill_uniforms(
    draws: Draws, group: int, start: int, memory: Memory, rows: Any, general: General
) -> None:
    """Make the points from `start` onwards in each half of the group's draws."""
    second = start + (draws.counts[group] + 1) // 2
    for dimension in range(len(draws.primes)):
        key = _hash(draws.key[group], dimension)
        if general is None or draws.source <= SOBOL_TWICE:
            twice = draws.source == SOBOL_TWICE
            points = two_runs(draws.sobol[dimension], start, start if twice else second)
            other = _hash(key, 0) if twice else key
            points = spliced(_scrambled(points, key), _scrambled(points, other))
            rows.uniform[dimension] = (reversed_bits(points) + 0.5) * _LAST_BIT
        elif draws.source == HALTON:
            first = HALTON_SKIP + draws.rank[group] * draws.block
            places = where(count_from(0) < HALF, count_from(start), count_from(second - HALF))
            rows.uniform[dimension] = _radical_inverse(first + places, draws.primes[dimension])
        else:
            line = memory.starts.uniform + dimension
            for lane in range(2 * HALF):
                draw = 2 * (start + lane % HALF) + lane // HALF
                if draws.source == MLHS:
                    memory.block[line, lane] = _latin(draw, draws.block, key)
                else:
                    memory.block[line, lane] = _to_unit(_hash(key, draw) >> _u64(32))


@stage
def _hash(key: np.uint64, counter: int) -> np.uint64:
    """The generator SplitMix64 (Steele, Lea and Flood 2014), at any place in its stream."""
    x = key + _u64(counter + 1) * _GOLDEN
    x = (x ^ (x >> _u64(30))) * _u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _u64(27))) * _u64(0x94D049BB133111EB)
    return x ^ (x >> _u64(31))


@stage
def _to_unit(bits: Any) -> float:
    return (_u32(bits) + 0.5) * _LAST_BIT


@stage
def _scrambled(x: Words, key: np.uint64) -> Words:
    """Owen's scrambling by hashing (Burley 2020).

    Sums and products carry only towards higher bits. On reversed bits, each digit is therefore
    flipped by a function of the digits before it, and the points stay a net.
    """
    x += key
    x ^= x * 0x6C50B47C
    x *= key >> _u64(32) | _u64(1)
    x ^= x * 0xB82F1E52
    x ^= x * 0xC7AFE638
    return x


@stage
def _radical_inverse(index: Lanes, base: int) -> Lanes:
    inverse, place, point = 1 / base, 1.0, splat(0)
    while anywhere(index > 0):
        quotient = floor((index + 0.5) * inverse)
        place *= inverse
        point += (index - quotient * base) * place
        index = quotient
    return point


@stage
def _latin(draw: int, block: int, key: np.uint64) -> float:
    """A shuffled, evenly spaced point (Hess, Train and Polak 2006).

    Even draws share out the even strata and odd draws the odd ones, so that each half of the
    sample is evenly spaced too.
    """
    half = draw % 2
    strata = (block + 1 - half) // 2
    if draw // 2 >= strata:  # a spare lane
        return 0.5
    stratum = 2 * _shuffled(draw // 2, strata, _hash(key, half)) + half
    return (stratum + _to_unit(key)) / block


@stage
def _shuffled(index: int, size: int, key: np.uint64) -> int:
    """A random permutation of range(size): a Feistel cipher, repeated until it lands in range."""
    bits = 1
    while 1 << 2 * bits < size:
        bits += 1
    mask = (1 << bits) - 1
    while True:
        left, right = index >> bits, index & mask
        for turn in range(4):
            left, right = right, left ^ (int(_hash(key, 4 * right + turn) >> _u64(32)) & mask)
        index = left << bits | right
        if index < size:
            return index
