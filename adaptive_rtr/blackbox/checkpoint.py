"""The checkpoint of a black box, a simulator or a selection: a file of every call.

A run is a pure function of the values that its calls gave, so a resumed one replays them.
"""

from functools import reduce
from operator import add
from typing import Any

import numpy as np

from ..core.checkpoint_file import CheckpointFile
from ..core.objective import Array
from ..core.subproblems.quadratic import embed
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
            elif body and len(body["outputs"]) > outputs.n_needed:
                outputs.learn(body["outputs"])
            #: The stored pairs that the run has not yet been given.
            self.unread = reduce(add, map(_decode, self._batches), Pairs.none(size))

    @property
    def due(self) -> bool:
        return self._file.due

    def read(self, count: int) -> Pairs:
        """Return the next stored pairs."""
        found, self.unread = self.unread[:count], self.unread[count:]
        return found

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
