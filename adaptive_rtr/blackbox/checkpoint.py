"""The checkpoint of a black box, a simulator or a selection: a file of every call.

A run is a pure function of the values that its calls gave, so a resumed one replays them.
"""

from collections import defaultdict
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..core.bounds import Mask
from ..core.checkpoint_file import CheckpointFile
from ..core.objective import Array
from ..core.subproblems.quadratic import embed
from ..errors import show
from .outputs import Outputs
from .pairs import NO_SEED, Pairs

#: The format of the file.
VERSION = 2


class BatchCheckpoint:
    """The batches in a file. It is refused unless it has the same `problem`."""

    def __init__(self, path: Any, problem: dict[str, Any], outputs: Outputs, size: int) -> None:
        """`size` is the number of variables. `outputs` learns the names in the file."""
        self._file = CheckpointFile(path, "black-box checkpoint", VERSION, problem)
        body = self._file.read()
        with self._file.reading():
            self._batches: list[dict[str, Any]] = body["batches"] if body else []
            if self._file.version_read == 1:
                self._batches = [_from_version_1(each, body["problem"]) for each in self._batches]
            elif body:
                self._batches = self._in_order_of(outputs, body["outputs"])
            #: The stored pairs that the run has not yet been given.
            self.unread = reduce(add, map(_decode, self._batches), Pairs.none(size))

    def _in_order_of(self, outputs: Outputs, stored: list[str]) -> list[dict[str, Any]]:
        """The batches with their outputs in another order, since the limits may have changed."""
        batches = list(map(_decode, self._batches))
        if not any(np.isfinite(each.outputs).any() for each in batches):
            return self._batches
        if missing := [name for name in outputs.names if name not in stored]:
            raise self._file.refusal(
                f"is from another problem: it lacks the output {show(missing[0])}"
            )
        outputs.learn(stored)
        order = [stored.index(name) for name in outputs.names]
        widened = (each.with_outputs(len(stored)) for each in batches)
        return [_encode(replace(each, outputs=each.outputs[..., order])) for each in widened]

    @property
    def due(self) -> bool:
        return self._file.due

    def read(self, count: int) -> Pairs:
        """Return the next stored pairs."""
        found, self.unread = self.unread[:count], self.unread[count:]
        return found

    def find(self, plan: Pairs) -> tuple[Mask, Pairs]:
        """Return which of some planned repeats are stored, in any order, and those stored pairs."""
        places = defaultdict(list)
        for k in np.flatnonzero(self.unread.repeats)[::-1]:
            places[*self.unread.centres[k], *self.unread.seeds[k]].append(k)
        wanted = (places[*x, *seeds] for x, seeds in zip(plan.centres, plan.seeds, strict=True))
        rows = np.array([each.pop() if each else -1 for each in wanted], dtype=int)
        found, self.unread = (
            self.unread[rows[rows >= 0]],
            self.unread[~np.isin(range(len(self.unread)), rows)],
        )
        return rows >= 0, found

    def add(self, pairs: Pairs, names: list[str]) -> None:
        """Append a batch, and write the file."""
        self._batches.append(_encode(pairs))
        self._file.write(lambda: {"batches": self._batches, "outputs": names})


def _encode(pairs: Pairs) -> dict[str, Any]:
    """Return one batch of the file. These keys are the stored format."""
    return {
        "centres": pairs.centres.tolist(),
        "offsets": pairs.offsets.tolist(),
        "seeds": pairs.seeds.tolist(),
        "values": finite_or_none(pairs.outputs),
    }


def _decode(batch: dict[str, Any]) -> Pairs:
    return Pairs(
        centres=np.array(batch["centres"], dtype=float),
        offsets=np.array(batch["offsets"], dtype=float),
        seeds=np.array(batch["seeds"], dtype=np.int64),
        outputs=np.array(batch["values"], dtype=float),
    )


def _from_version_1(batch: dict[str, Any], problem: dict[str, Any]) -> dict[str, Any]:
    """That format has one output and no seeds, and leaves out the variables that bounds fix."""
    lower, upper = np.array(problem["bounds"], dtype=float).T
    free = lower != upper
    centres, offsets = (embed(np.array(batch[key]).T, free).T for key in ("centres", "offsets"))
    values = np.array(batch["values"], dtype=float)
    seeds = np.full(values.shape, NO_SEED)
    return _encode(Pairs(np.where(free, centres, lower), offsets, seeds, values[:, :, None]))


def finite_or_none(numbers: Array) -> Any:
    """Return nested lists with None for a failed call or an absent bound, which JSON lacks."""
    return np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
