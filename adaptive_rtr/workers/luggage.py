"""What a run's jobs have in common: pickled once, and unpacked once in each worker."""

import io
import pickle
import random
import secrets
import threading
from collections.abc import Callable
from functools import cached_property
from types import NoneType
from typing import Any

import cloudpickle
import numpy as np

from ..core.blas import serial_blas

#: A worker keeps the luggage of at most so many runs, in case one ends without a word.
MOST_KEPT = 4
GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)

_unpacked: dict[str, list[Any]] = {}
_unpacking = threading.Lock()


class Missing:
    """The answer of a worker that does not have the luggage."""


class Luggage:
    def __init__(self, items: list[Any]) -> None:
        self.key = secrets.token_hex(16)
        self._items = [each for each in items if not isinstance(each, NoneType | bool)]
        self._generators: list[Any] = []

    @cached_property
    def packed(self) -> np.ndarray:
        """As an array, which joblib's processes get as a memory map if it is large."""
        found = self._generators

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, item: Any) -> Any:
                if isinstance(item, GENERATORS) and not isinstance(item, random.SystemRandom):
                    found.append(item)
                return super().reducer_override(item)

        pickler = Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        pickler.dump(self._items)
        pickler.dump(list(found))  # the same objects, by the pickler's memory of them
        return np.frombuffer(file.getbuffer(), dtype=np.uint8)

    @property
    def generators(self) -> list[Any]:
        """The random generators inside. A job that names one gets the worker's copy."""
        return self._generators if self.packed.size else []

    def ticket(self, job: Callable[[], Any]) -> bytes:
        """A job, pickled with a number in place of each thing that the luggage holds."""
        places = {id(each): i for i, each in enumerate([*self._items, *self.generators])}

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, item: Any) -> int | None:
                return places.get(id(item))

        Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(job)
        return file.getvalue()


def unpack(key: str, packed: np.ndarray) -> list[Any]:
    with _unpacking:
        if key not in _unpacked:
            unpickler = pickle.Unpickler(io.BytesIO(packed.data))
            _unpacked[key] = unpickler.load() + unpickler.load()
            for old in list(_unpacked)[:-MOST_KEPT]:
                del _unpacked[old]
        return _unpacked[key]


def receive(key: str, packed: np.ndarray) -> None:
    unpack(key, packed)


def holds(key: str) -> bool:
    return key in _unpacked


def discard(key: str) -> None:
    _unpacked.pop(key, None)


def work(key: str, ticket: bytes, packed: np.ndarray | None = None) -> Any:
    """What a worker runs."""
    items = _unpacked.get(key, []) if packed is None else unpack(key, packed)
    if not items:
        return Missing()

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: int) -> Any:
            return items[place]

    job = Unpickler(io.BytesIO(ticket)).load()
    with serial_blas():
        return job()
