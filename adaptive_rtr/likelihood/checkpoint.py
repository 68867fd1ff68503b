"""A fit's checkpoint: the state of each of its runs, as it stood before the latest iteration."""

import base64
import hashlib
import math
import threading
from typing import Any

import numpy as np

from ..core.checkpoint_file import CheckpointFile
from .problem import Settings

VERSION = 1


class Checkpoint:
    """Its entries are nested lists and dicts of numbers, text and arrays, which do not change."""

    def __init__(self, path: Any, settings: Settings, problem: dict[str, Any]) -> None:
        self._file = CheckpointFile(path, "fit checkpoint", VERSION, problem | settings.course)
        body = self._file.read()
        arrays = [_array(**each) for each in body.get("arrays", [])]
        self._entries: dict[str, Any] = _decoded(body.get("entries", {}), arrays)
        self._writing, self._is_written = threading.RLock(), True

    def get(self, key: str) -> Any:
        return self._entries.get(key)

    def put(self, key: str, entry: Any) -> None:
        with self._writing:
            self._entries[key], self._is_written = entry, False
            if self._file.due:
                self.flush()

    def flush(self) -> None:
        with self._writing:
            if not self._is_written:
                self._file.write(self._content)
                self._is_written = True

    def _content(self) -> dict[str, Any]:
        arrays: dict[int, tuple[int, np.ndarray]] = {}
        entries = _encoded(self._entries, arrays)
        return {"entries": entries, "arrays": [_described(each) for _, each in arrays.values()]}


def fingerprint(*parts: Any) -> str:
    """Of arrays, numbers and text, in lists or not."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(repr(part.shape).encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            is_nested = isinstance(part, list | tuple)
            digest.update((fingerprint(*part) if is_nested else f"{part};").encode())
    return digest.hexdigest()[:16]


def _encoded(item: Any, arrays: dict[int, tuple[int, np.ndarray]]) -> Any:
    """As strict JSON. An array becomes its number among `arrays`, which hold it only once."""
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


def _described(array: np.ndarray) -> dict[str, Any]:
    """The order in memory is kept too, since sums round by it."""
    order = "F" if np.isfortran(array) else "C"
    text = base64.b64encode(array.tobytes(order)).decode()  # type: ignore[arg-type]
    return {"kind": array.dtype.str, "shape": array.shape, "order": order, "text": text}


def _array(kind: str, shape: list[int], order: Any, text: str) -> np.ndarray:
    return np.frombuffer(bytearray(base64.b64decode(text)), kind).reshape(shape, order=order)
