"""Calls the user's function at some points, here or on joblib's workers."""

import io
import pickle
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import checks
from ..core.objective import Array
from ..errors import InputError

#: More tasks than workers even out their speeds.
TASKS_PER_WORKER = 2


@dataclass(frozen=True)
class Task:
    fun: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, points: Array, after_each: Callable[[], None] = lambda: None) -> Array:
        values = np.empty(len(points))
        for index, x in enumerate(points):
            try:
                answer = self.fun(x.copy(), *self.args)
            except Exception as error:
                raise InputError(
                    f"fun raised {error!r} at x = {checks.show(x)}; it is called as fun(x, *args), "
                    "and may return NaN for a call that fails"
                ) from error
            if not isinstance(answer, float):
                answer = checks.shaped("the value of fun", answer, ())
            values[index] = answer
            after_each()
        return values


def on_workers(task: Task, parallel: Any, workers: int, points: Array) -> Array:
    from joblib import delayed

    shares = np.array_split(points, min(len(points), TASKS_PER_WORKER * workers))
    return np.concatenate(parallel([delayed(_run)(_reseeded(task), share) for share in shares]))


def _run(pickled: bytes, points: Array) -> Array:
    return pickle.loads(pickled)(points)


def _reseeded(task: Task) -> bytes:
    """A plain copy would hold each random generator as it is now, and repeat the same noise."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, held: Any) -> Any:
            if isinstance(held, np.random.Generator):
                return np.random.default_rng, (held.integers(2**63),)
            if isinstance(held, np.random.RandomState):
                return np.random.RandomState, (held.randint(2**31, size=4),)
            if type(held) is random.Random:
                return random.Random, (held.getrandbits(64),)
            return super().reducer_override(held)

    with io.BytesIO() as file:
        Pickler(file).dump(task)
        return file.getvalue()
