"""The division of a large fit into blocks of consecutive groups, and the running of tasks on them.

A large fit never handles all its groups at once. Each block's data, proposals, numbers of draws and
sums stay where the block is worked on, and only totals leave it. Those are added in the order of
the blocks, which depend on the data alone. So a fit has the same bits on any threads or cluster.

Most fits have a single block. Its passes are shared out in smaller tasks, as `threads.py` tells.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np

from .kernel import Kernel
from .problem import Likelihood
from .threads import Threads

#: A value for each block, which only the methods of the `Blocks` that made it can read.
type ByBlock[Value] = Any


class Blocks:
    """A likelihood's groups in blocks, and the running of tasks on them, in this process.

    A task gets one block's value of each input. It must not change them, and must depend on nothing
    else that can change, since a cluster may run it later, or twice.
    """

    def __init__(self, likelihood: Likelihood, threads: Threads) -> None:
        self._likelihood, self._threads = likelihood, threads
        self.ranges = likelihood.kernel.data.groups.blocks
        #: The number of groups in all.
        self.size = len(likelihood.weights)
        #: What a task may use to share out its own work.
        self.inner = threads
        if len(self.ranges) > 1:
            self.inner = Threads(math.ceil(threads.count / len(self.ranges)))

    def split[Value](self, whole: Value) -> ByBlock[Value]:
        """Return each block's rows of a value: see `rows_of`."""
        return [whole] if len(self.ranges) == 1 else [rows_of(whole, each) for each in self.ranges]

    def map[Result](self, task: Callable[..., Result], *inputs: ByBlock[Any]) -> ByBlock[Result]:
        """Return the task's results as a value by block. On a cluster they stay on the workers."""
        return self.collect(task, *inputs)

    def collect[Result](self, task: Callable[..., Result], *inputs: ByBlock[Any]) -> list[Result]:
        """Return the task's results to the caller, in order."""
        if len(self.ranges) == 1:
            with np.errstate(all="ignore"):
                return [task(*(each[0] for each in inputs))]
        return list(self._threads.each(lambda own: task(*own), list(zip(*inputs, strict=True))))

    def total(self, task: Callable[..., Any], *inputs: ByBlock[Any]) -> Any:
        """Return the sum of the task's results."""
        return reduce(operator.add, self.collect(task, *inputs))

    def pieces[Value](self, values: ByBlock[Value]) -> list[Value]:
        """Return every block's value to the caller."""
        return values

    def whole[Value](self, values: ByBlock[Value]) -> Value:
        """Return the blocks' values as one. It undoes `split`."""
        return joined(self.pieces(values))

    def in_this_process(self) -> Blocks:
        """Return the same blocks, free of the run's workers. Its values are lists of `pieces`."""
        return Blocks(self._likelihood, Threads(1))

    @cached_property
    def weights(self) -> ByBlock[np.ndarray]:
        return self.split(self._likelihood.weights)

    def kernels(self, kernel: Kernel) -> ByBlock[Kernel]:
        """Return a kernel on each block's data."""
        return [kernel] if len(self.ranges) == 1 else self.map(kernel.on(None).on, self._data)

    @cached_property
    def _data(self) -> ByBlock[Any]:
        return self.split(self._likelihood.kernel.data)


def rows_of(whole: Any, groups: range) -> Any:
    """Return some groups' rows of an array, of an object with a method `of`, or of a sequence."""
    if isinstance(whole, np.ndarray):
        return whole[groups.start : groups.stop]
    if isinstance(whole, list | tuple):
        return _like(whole, [rows_of(each, groups) for each in whole])
    return whole.of(np.arange(groups.start, groups.stop))


def joined(pieces: Sequence[Any]) -> Any:
    """Return the blocks' arrays as one; or their sequences of arrays as one such sequence."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    if isinstance(first, np.ndarray):
        return np.concatenate(pieces)
    return _like(first, [joined(each) for each in zip(*pieces, strict=True)])


def _like(model: Any, items: list[Any]) -> Any:
    """The items in a list, or as the fields of the same class as `model`."""
    return items if isinstance(model, list) else type(model)(*items)


class Counts:
    """Each group's number of draws."""

    def __init__(self, blocks: Blocks, parts: ByBlock[np.ndarray]) -> None:
        self.blocks, self.parts = blocks, parts

    def changed(self, function: Callable[..., np.ndarray], *arguments: Any) -> Self:
        """Return the counts that `function(*arguments, counts)` makes of these."""
        return type(self)(self.blocks, self.blocks.map(partial(function, *arguments), self.parts))

    @cached_property
    def total(self) -> int:
        return int(self.blocks.total(np.sum, self.parts))

    @property
    def mean(self) -> float:
        return self.total / self.blocks.size

    @cached_property
    def whole(self) -> np.ndarray:
        return self.blocks.whole(self.parts)
