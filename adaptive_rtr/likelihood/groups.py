"""The groups of a likelihood, and the fixed ranges of them that a cluster's workers hold."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

#: The overhead of a task. Work is counted in multiply-adds, some ten of which take a nanosecond.
TASK_OVERHEAD = 5e6
#: About what the cheapest pass over the data costs for each row.
CHEAPEST_ROW_COST = 600
#: A block has at least this many rows, beside which its overhead is small, and this many groups,
#: beside whose sums its totals are small.
BLOCK_ROWS, BLOCK_GROUPS = 2**15, 256
#: Fewer blocks than the first would leave workers idle, so such data make a single one. The second
#: bounds what a cluster sends in an iteration.
FEWEST_BLOCKS, MOST_BLOCKS = 16, 128


def task_count(work: float) -> int:
    """Return the number of tasks to split this much work into, as a power of two.

    More tasks balance the workers better and cost more overhead. The sum of those two losses is
    least at the square root of the work over the overhead.
    """
    return 2 ** int(0.5 * math.log2(max(work / TASK_OVERHEAD, 1)))


@dataclass(frozen=True)
class Groups:
    """What the engine knows of each group."""

    #: A hash of its label, which seeds its draws, so that the order of the groups does not matter.
    keys: np.ndarray
    #: Its place in the order of first appearance, which Halton draws go by.
    rank: np.ndarray
    #: Its number of rows.
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    def of(self, groups: np.ndarray) -> Groups:
        return Groups(self.keys[groups], self.rank[groups], self.sizes[groups])

    @cached_property
    def partitions(self) -> list[range]:
        """Consecutive groups with about equal numbers of rows. No task spans two partitions.

        There are no more of them than the cheapest pass has tasks, so they cost threads nothing.
        """
        return self._ranges(max(task_count(CHEAPEST_ROW_COST * (self.sizes + 1.0).sum()), 2))

    @cached_property
    def blocks(self) -> list[range]:
        """Consecutive groups with about equal numbers of rows, for `blocks.py`."""
        most = min((self.sizes.sum() + len(self)) / BLOCK_ROWS, len(self) / BLOCK_GROUPS)
        if most < FEWEST_BLOCKS:
            return [range(len(self))]
        return [*filter(None, self._ranges(min(2 ** int(math.log2(most)), MOST_BLOCKS)))]

    def _ranges(self, count: int) -> list[range]:
        rows = np.cumsum(self.sizes + 1.0)
        ends = np.searchsorted(rows, np.arange(1, count) * (rows[-1] / count), side="right")
        return [range(*pair) for pair in pairwise([0, *ends.tolist(), len(rows)])]
