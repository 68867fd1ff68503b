"""The options of a fit, checked before any work is done."""

from dataclasses import dataclass
from typing import Any, Self

import joblib
import numpy as np

from .. import limits
from ..errors import InputError, check_choice, check_count, check_number, check_table, show
from ..simulation.sample import KINDS
from ..spec.specification import Specification


@dataclass(frozen=True)
class Settings:
    #: The number of draws to end on, or None to go by accuracy.
    draws: int | None
    sampling: str
    sample_rule: Any
    accuracy: float
    max_draws: int
    maxiter: int
    seed: int
    threads: int

    @classmethod
    def check(
        cls,
        *,
        draws: Any,
        sampling: Any,
        sample_rule: Any,
        accuracy: Any,
        max_draws: Any,
        maxiter: Any,
        seed: Any,
        n_jobs: Any,
    ) -> Self:
        check_choice("sampling", sampling, KINDS)
        if not callable(sample_rule):
            check_choice("sample_rule", sample_rule, ("retrospective", "fixed"))
        automatic = isinstance(draws, str) and draws == "auto"
        if automatic and KINDS[sampling].needs_count:
            raise InputError(
                f"{sampling} points depend on how many there are; give draws a number, "
                'or use sampling="auto"'
            )
        return cls(
            None if automatic else check_count('draws, if not "auto",', draws, 2, limits.DRAWS),
            sampling,
            sample_rule,
            check_number("accuracy", accuracy, above=0),
            check_count("max_draws", max_draws, 2, limits.DRAWS),
            check_count("maxiter", maxiter, 1),
            check_count("seed", seed, 0),
            thread_count(n_jobs),
        )


def thread_count(n_jobs: Any) -> int:
    """All cores by default. Negative numbers count back from that, as in joblib."""
    if n_jobs is not None and check_count("n_jobs", n_jobs, -1024, 1024) == 0:
        raise InputError("n_jobs cannot be 0; give a number of threads, or leave it out for all")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    return max(joblib.cpu_count() + 1 + (n_jobs or -1), 1)


@dataclass(frozen=True)
class Bounds:
    """For each parameter. Equal ones hold it fixed."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def check(cls, specification: Specification, fixed: Any, bounds: Any) -> Self:
        lower, upper = np.outer([-np.inf, np.inf], np.ones(len(specification.names)))
        for name, pair in check_table("bounds", bounds, '{"price": (None, 0)}').items():
            place, what = specification.position(name, "in bounds"), f"bounds[{show(name)}]"
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{what} must be a pair (lower, upper), not {show(pair)}")
            for ends, value in zip((lower, upper), pair, strict=True):
                if value is not None and value != ends[place]:
                    ends[place] = check_number(what, value)
            if lower[place] > upper[place]:
                raise InputError(f"{what} has its lower end above its upper one; swap them")
        for place, value in specification.by_position(fixed, "fixed").items():
            if not lower[place] <= value <= upper[place]:
                name = show(specification.names[place])
                raise InputError(f"{name} is fixed outside its bounds; remove one of the two")
            lower[place] = upper[place] = value
        return cls(lower, upper)

    @property
    def free(self) -> np.ndarray:
        return self.lower < self.upper

    def clip(self, parameters: np.ndarray) -> np.ndarray:
        return np.clip(parameters, self.lower, self.upper)

    def inside(self, parameters: np.ndarray) -> np.ndarray:
        """Which parameters are neither fixed nor on a bound."""
        return (self.lower < parameters) & (parameters < self.upper)
