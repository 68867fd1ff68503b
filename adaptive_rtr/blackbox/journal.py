"""A file of every batch of calls. A run is a pure function of them, so a resumed one replays it."""

from collections import deque
from typing import Any

import numpy as np

from ..core.checkpoint_file import CheckpointFile
from ..core.objective import Array
from .pairs import Pairs

VERSION = 1


class Journal:
    def __init__(self, path: Any, problem: dict[str, Any]) -> None:
        self._file = CheckpointFile(path, "black-box checkpoint", VERSION, problem)
        self._batches: list[dict[str, Any]] = self._file.read().get("batches", [])
        #: The stored batches that the run has not yet been given.
        self.unread = deque(
            Pairs(**{name: np.array(rows, dtype=float) for name, rows in batch.items()})
            for batch in self._batches
        )

    def add(self, pairs: Pairs) -> None:
        self._batches.append({name: _without_nan(rows) for name, rows in vars(pairs).items()})
        self._file.write(lambda: {"batches": self._batches})


def _without_nan(rows: Array) -> Any:
    """JSON has no NaN, so a failed call is null."""
    return np.where(np.isnan(rows), np.array(None), rows).tolist()
