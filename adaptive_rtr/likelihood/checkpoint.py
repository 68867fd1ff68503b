"""A fit's checkpoint: the state of each of its runs, as it stood before the latest iteration."""

import base64
import hashlib
import math
import threading
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from ..core.checkpoint_file import CheckpointFile
from .problem import Settings

#: Format 1 has no bend in its proposals.
VERSION = 2


class Checkpoint:
    """An entry for each run of a fit, by a key that identifies the run. Threads may share it.

    An entry is nested lists and dicts of numbers, text and arrays, and is not changed once it is
    put. An item may also be a function that returns one, and is called only if it is needed, since
    a large fit must gather it from its blocks. `problem` is what must not differ when the fit is
    resumed, beside its settings.
    """

    def __init__(self, path: Any, settings: Settings, problem: dict[str, Any]) -> None:
        self._file = CheckpointFile(
            path, "fit checkpoint", VERSION, problem | settings.iterate_settings
        )
        self._entries: dict[str, Any] = {}
        if body := self._file.read():
            with self.reading():
                arrays = [_decoded_array(each) for each in body["arrays"]]
                self._entries = _decoded(body["entries"], arrays)
        self._writing, self._is_written = threading.RLock(), True

    def reading(self) -> AbstractContextManager[None]:
        """A context in which a key that an entry lacks is an error that names the key."""
        return self._file.reading()

    def keys(self) -> list[str]:
        """Return the keys of the runs that have begun."""
        return list(self._entries)

    def get(self, key: str) -> Any:
        """Return a run's entry, or None if that run has not begun."""
        return self._entries.get(key)

    def put(self, key: str, entry: Any) -> None:
        """Replace a run's entry, and write the file if that is due."""
        with self._writing:
            self._entries[key], self._is_written = entry, False
            if self._file.due:
                self.flush()

    def flush(self) -> None:
        """Write the file, unless it is up to date."""
        with self._writing:
            if not self._is_written:
                self._file.write(self._content)
                self._is_written = True

    def _content(self) -> dict[str, Any]:
        arrays: dict[int, tuple[int, np.ndarray]] = {}
        entries = _encoded(self._entries, arrays)
        return {"entries": entries, "arrays": [_encoded_array(each) for _, each in arrays.values()]}


def fingerprint(*parts: Any) -> str:
    """Return a checksum of arrays, numbers and text, in lists or not. Stored files hold these."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            is_nested = isinstance(part, list | tuple)
            digest.update((fingerprint(*part) if is_nested else f"{part};").encode())
    return digest.hexdigest()[:16]


def evaluated(item: Any) -> Any:
    """Return an entry with each function replaced by what it returns."""
    if isinstance(item, dict):
        return {key: evaluated(value) for key, value in item.items()}
    return item() if callable(item) else item


def _encoded(item: Any, arrays: dict[int, tuple[int, np.ndarray]]) -> Any:
    """The item as strict JSON. An array becomes its number among `arrays`, which hold it once."""
    if callable(item):
        return _encoded(item(), arrays)
    if isinstance(item, np.ndarray):
        return {"array": arrays.setdefault(id(item), (len(arrays), item))[0]}
    if isinstance(item, dict):
        return {key: _encoded(value, arrays) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_encoded(each, arrays) for each in item]
    item = item.item() if isinstance(item, np.generic) else item
    return {"float": str(item)} if isinstance(item, float) and not math.isfinite(item) else item


def _decoded(item: Any, arrays: list[np.ndarray]) -> Any:
    match item:
        case {"array": number}:
            return arrays[number]
        case {"float": text}:
            return float(text)
        case dict():
            return {key: _decoded(value, arrays) for key, value in item.items()}
        case list():
            return [_decoded(each, arrays) for each in item]
    return item


def _encoded_array(array: np.ndarray) -> dict[str, Any]:
    """An array's bytes in base 64. Its order in memory is kept too, since sums round by it."""
    order = "F" if np.isfortran(array) else "C"
    text = base64.b64encode(array.tobytes(order)).decode()  # type: ignore[arg-type]
    return {"kind": array.dtype.str, "shape": array.shape, "order": order, "text": text}


def _decoded_array(stored: dict[str, Any]) -> np.ndarray:
    values = np.frombuffer(bytearray(base64.b64decode(stored["text"])), stored["kind"])
    return values.reshape(stored["shape"], order=stored["order"])
