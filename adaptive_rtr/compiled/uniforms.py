"""Uniform points, made on demand from a group's key, so that none is ever stored.

They are scrambled Sobol points, Halton points (Train 2009, chapter 9), a modified Latin hypercube
sample (MLHS), or pseudo-random numbers.
"""

from typing import Any

import numpy as np

from .jit import stage
from .lanes import (
    Lanes,
    Memory,
    Words,
    any_lane,
    floor,
    lane_numbers,
    load_halves,
    reversed_bits,
    splat,
    splice_halves,
    where,
)
from .layout import HALF, HALTON, MLHS, SOBOL_TWICE, Draws

#: mlogit and xlogit drop this many initial Halton points.
HALTON_SKIP = 100

#: The value of the last bit of a 32-bit binary fraction.
_LAST_BIT = 2.0**-32
_u32, _u64 = np.uint32, np.uint64
#: SplitMix64's increment: 2⁶⁴ over the golden ratio.
_GOLDEN_GAMMA = _u64(0x9E3779B97F4A7C15)
#: Any words that differ at random would do. Scrambling makes each of them uniform.
_RANDOM_WORDS = np.random.SeedSequence(0).generate_state(HALF)


@stage
def fill_uniforms(draws: Draws, group: int, start: int, memory: Memory, rows: Any) -> None:
    """Put in `rows.uniform` the points from `start` onwards in each half of the group's draws."""
    second = start + (draws.counts[group] + 1) // 2
    for dimension in range(len(draws.primes)):
        key = hashed(draws.key[group], dimension)
        if draws.source <= SOBOL_TWICE:
            twice = draws.source == SOBOL_TWICE
            points = load_halves(draws.sobol[dimension], start, start if twice else second)
            second_key = hashed(key, 0) if twice else key
            first_half = _owen_scrambled(points, key)
            points = splice_halves(first_half, _owen_scrambled(points, second_key))
            rows.uniform[dimension] = (reversed_bits(points) + 0.5) * _LAST_BIT
        elif draws.source == HALTON:
            first = HALTON_SKIP + draws.rank[group] * draws.block
            in_first = lane_numbers(0) < HALF
            positions = where(in_first, lane_numbers(start), lane_numbers(second - HALF))
            rows.uniform[dimension] = _radical_inverse(first + positions, draws.primes[dimension])
        else:
            row = memory.starts.uniform + dimension
            for lane in range(2 * HALF):
                draw = 2 * (start + lane % HALF) + lane // HALF
                if draws.source == MLHS:
                    memory.array[row, lane] = _mlhs_point(draw, draws.block, key)
                else:
                    memory.array[row, lane] = _to_unit_interval(hashed(key, draw) >> _u64(32))


@stage
def random_uniforms(key: np.uint64) -> Lanes:
    """Return a pseudo-random number between 0 and 1 in each lane. The halves are independent."""
    words = load_halves(_RANDOM_WORDS, 0, 0)
    words = splice_halves(_owen_scrambled(words, key), _owen_scrambled(words, hashed(key, 0)))
    return (reversed_bits(words) + 0.5) * _LAST_BIT


@stage
def hashed(key: np.uint64, counter: int) -> np.uint64:
    """Return item `counter` of the stream of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = key + _u64(counter + 1) * _GOLDEN_GAMMA
    x = (x ^ (x >> _u64(30))) * _u64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _u64(27))) * _u64(0x94D049BB133111EB)
    return x ^ (x >> _u64(31))


@stage
def _to_unit_interval(bits: Any) -> float:
    """Return a number strictly between 0 and 1, from the lowest 32 bits."""
    return (_u32(bits) + 0.5) * _LAST_BIT


@stage
def _owen_scrambled(x: Words, key: np.uint64) -> Words:
    """Return bit-reversed Sobol coordinates after Owen's scrambling by hashing (Burley 2020).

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
    """Return a Halton coordinate: the index's digits in this base, mirrored about the point."""
    inverse, digit_value, point = 1 / base, 1.0, splat(0)
    while any_lane(index > 0):
        quotient = floor((index + 0.5) * inverse)
        digit_value *= inverse
        point += (index - quotient * base) * digit_value
        index = quotient
    return point


@stage
def _mlhs_point(draw: int, block: int, key: np.uint64) -> float:
    """Return a point of a modified Latin hypercube sample (Hess, Train and Polak 2006).

    Even draws share out the even strata and odd draws the odd ones, so that each half of the
    sample is evenly spaced too.
    """
    half = draw % 2
    strata = (block + 1 - half) // 2
    if draw // 2 >= strata:  # a lane that holds no draw
        return 0.5
    stratum = 2 * _permuted(draw // 2, strata, hashed(key, half)) + half
    return (stratum + _to_unit_interval(key)) / block


@stage
def _permuted(index: int, size: int, key: np.uint64) -> int:
    """Return the image of `index` under a random permutation of range(size).

    This is a Feistel cipher with cycle walking: it is repeated until the result is in range.
    """
    bits = 1
    while 1 << 2 * bits < size:
        bits += 1
    mask = (1 << bits) - 1
    while True:
        left, right = index >> bits, index & mask
        for round_number in range(4):
            left, right = (
                right,
                left ^ (int(hashed(key, 4 * right + round_number) >> _u64(32)) & mask),
            )
        index = left << bits | right
        if index < size:
            return index
