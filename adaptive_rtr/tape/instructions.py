"""The instructions of a tape, for a machine with one accumulator.

The machine has two kinds of operand. A *slot* holds `Lanes`, with a value for each of 32 draws or
rows. A *scalar* is one number that all the lanes share.

An instruction is a row of five integers: the opcode; a slot `a`; a slot or scalar `b`; a sign; and
the slot in which to store the accumulator afterwards, or `NO_SLOT`. Scalar b is `scalars[b]` if b
is not negative. Otherwise it belongs to the current row of the table, and is `scalars[row + ~b]`.
"""

from typing import NamedTuple

import numpy as np

#: The fields of an instruction.
OPCODE, A, B, SIGN, TARGET = range(5)
NO_SLOT = -1
#: The slot that the interpreter keeps for its own use.
SPARE_SLOT = 0

# fmt: off
(
    LOAD,                   # a
    LOAD_SCALAR,            # scalar b
    ADD,                    # accumulator + sign × a
    ADD_SCALAR,             # accumulator + sign × scalar b
    ADD_PRODUCT,            # accumulator + sign × a × b
    ADD_SCALED,             # accumulator + sign × a × scalar b
    ADD_STRONG_PRODUCT,     # the last two, with strong products
    ADD_STRONG_SCALED,
    MULTIPLY,               # accumulator × a
    SCALE,                  # accumulator × scalar b
    STRONG_MULTIPLY,        # the last two, with strong products
    STRONG_SCALE,
    # Each of the rest applies the graph's operation of that name: to the accumulator and a,
    DIVIDE, MAXIMUM, LESS, LESS_EQUAL, EQUAL, LOGADDEXP, POWER,
    # or to the accumulator alone.
    NEGATIVE, SQRT, FLOOR, EXP, EXPM1, LOG, LOG1P, EXPIT, NDTR, LOG_NDTR, INVERSE_MILLS_RATIO,
    NDTRI,
    # These, and POWER, go lane by lane, and so take some ten times as long as EXP.
    SIN, COS, ARCTAN, ARCSINH, TANH, ERF, GAMMALN, DIGAMMA, TRIGAMMA,
) = range(40)

#: The opcode of each operation that needs just one.
OPCODES = {
    "divide": DIVIDE, "maximum": MAXIMUM, "less": LESS, "below": LESS, "less_equal": LESS_EQUAL,
    "equal": EQUAL, "logaddexp": LOGADDEXP, "power": POWER, "negative": NEGATIVE, "sqrt": SQRT,
    "floor": FLOOR, "exp": EXP, "expm1": EXPM1, "log": LOG, "log1p": LOG1P, "expit": EXPIT,
    "ndtr": NDTR, "log_ndtr": LOG_NDTR, "inverse_mills_ratio": INVERSE_MILLS_RATIO, "ndtri": NDTRI,
    "sin": SIN, "cos": COS, "arctan": ARCTAN, "arcsinh": ARCSINH, "tanh": TANH, "erf": ERF,
    "gammaln": GAMMALN, "digamma": DIGAMMA, "trigamma": TRIGAMMA,
}
# fmt: on

#: About how many multiply-adds an instruction takes for each lane: arithmetic, a special function,
#: and one that goes lane by lane.
ARITHMETIC_COST, FUNCTION_COST, LANE_BY_LANE_COST = 1, 10, 100


class Tape(NamedTuple):
    """Instructions in three sections: to run once, then for each row, then once more.

    With inner latents, those run for each inner point, and what the points share comes first.
    """

    outer: np.ndarray
    before: np.ndarray
    each_row: np.ndarray
    after: np.ndarray
    #: The slot of each output. The inputs are in the slots that follow the spare one.
    outputs: np.ndarray
    n_slots: int


def cost(section: np.ndarray) -> float:
    """Return about how many multiply-adds a section takes for each lane."""
    opcodes = section[:, OPCODE]
    is_slow = (opcodes >= SIN) | (opcodes == POWER)
    is_function = (opcodes >= EXP) | (opcodes == LOGADDEXP)
    costs = np.select([is_slow, is_function], [LANE_BY_LANE_COST, FUNCTION_COST], ARITHMETIC_COST)
    return float(costs.sum())
