"""The groups of a likelihood, and the fixed shares of them that a cluster's workers hold."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

#: Work is counted in multiply-adds, of which a thread does some ten in a nanosecond. Each task
#: costs this much to call.
CALL_COST = 5e6
#: For each row of data, the lightest pass costs about this.
LIGHTEST_PASS = 600


def task_count(work: float) -> int:
    """More tasks balance the workers better, and the best number is a root of the work."""
    return 2 ** int(0.5 * math.log2(max(work / CALL_COST, 1)))


@dataclass(frozen=True)
class Groups:
    #: Each group's seed, from its label; its place in the order of appearance; and its rows.
    keys: np.ndarray
    rank: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.keys)

    def of(self, groups: np.ndarray) -> "Groups":
        return Groups(self.keys[groups], self.rank[groups], self.sizes[groups])

    @cached_property
    def shares(self) -> list[range]:
        """No task spans two. There are as many as any pass has tasks, so threads lose nothing."""
        rows = np.cumsum(self.sizes + 1.0)
        count = max(task_count(LIGHTEST_PASS * rows[-1]), 2)
        ends = np.searchsorted(rows, np.arange(1, count) * (rows[-1] / count), side="right")
        return [range(*pair) for pair in pairwise([0, *ends.tolist(), len(rows)])]
