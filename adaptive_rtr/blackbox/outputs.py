"""A function's named outputs: which is the objective, and the limits on the means of any."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..core.objective import Array
from ..errors import InputError, show, unknown

#: A larger value counts as infinite, since sums of its square would be.
LARGEST_VALUE = 1e130


class Limit(NamedTuple):
    """One side of a limit on an output's mean: sign × (mean − bound) ≤ 0."""

    name: str
    #: The output's position.
    output: int
    sign: int
    bound: float

    def excess(self, values: Array) -> Array:
        """Return by how much the outputs, along the last axis, are beyond the limit."""
        return self.sign * (values[..., self.output] - self.bound)

    def __str__(self) -> str:
        return f"{show(self.name)} at {'most' if self.sign > 0 else 'least'} {self.bound:g}"


@dataclass
class Outputs:
    """Turns the function's answers into rows of numbers."""

    #: The objective, then the outputs with limits, then the first answer's other numbers.
    names: list[str]
    limits: list[Limit]

    def __post_init__(self) -> None:
        #: How many of the outputs the search needs.
        self.n_needed = len(self.names)
        self._has_answer = False

    @classmethod
    def of(cls, objective: Any, limits: Any) -> Outputs:
        """Return the outputs that the arguments `objective` and `limits` name."""
        if not isinstance(objective, str):
            raise InputError(f"objective must be the name of an output, not {show(objective)}")
        given = checks.mapping("limits", limits, '{"late": (None, 0.05)}')
        names, found = list(dict.fromkeys([objective, *given])), []
        for name, pair in given.items():
            sides = zip((-1, 1), _checked_limits(name, pair), strict=True)
            found += [Limit(name, names.index(name), *x) for x in sides if math.isfinite(x[1])]
        return cls(names, found)

    def learn(self, names: list[str]) -> None:
        """Take the names of the outputs, from the first answer or from a checkpoint."""
        self.names, self._has_answer = list(dict.fromkeys([*self.names, *names])), True

    def row(self, answer: Any) -> list[float]:
        """Return an answer's outputs. One that it lacks is NaN, unless the search needs it."""
        named = answer._asdict() if hasattr(answer, "_asdict") else answer
        if not hasattr(named, "items"):
            value = _number("the value of fun", answer)
            if self.n_needed > 1 and not math.isnan(value):
                raise InputError(
                    f"limits need named outputs, but fun returned {show(answer)}; return a dict "
                    f"with the keys {show(self.names)}"
                )
            return [value, *[math.nan] * (len(self.names) - 1)]
        for k, name in enumerate(self.names[: self.n_needed]):
            if name not in named:
                raise unknown("output", name, named.keys(), "in limits" if k else "as objective")
        if not self._has_answer:
            self.learn([name for name, value in named.items() if _is_number(value)])
        return [_number(f"the output {show(k)}", named.get(k, math.nan)) for k in self.names]

    def by_name(self, values: Array) -> Any:
        """Return a number for each output as a Series."""
        import pandas as pd  # not at the top: importing the toolkit loads NumPy and SciPy only

        return pd.Series(values, self.names[: len(values)], dtype=float)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real | np.bool_) or getattr(value, "shape", None) in ((), (1,))


def _number(what: str, value: Any) -> float:
    if not isinstance(value, float):
        value = float(checks.shaped(what, value, ()))
    return value if abs(value) < LARGEST_VALUE else math.nan


def _checked_limits(name: Any, pair: Any) -> tuple[float, float]:
    try:
        lower, upper = pair
        lower = -np.inf if lower is None else float(lower)
        upper = np.inf if upper is None else float(upper)
    except TypeError, ValueError:
        raise InputError(
            f"the limits of {show(name)} must be a (lower, upper) pair, like (None, 0.05) for at "
            f"most 0.05, not {show(pair)}"
        ) from None
    if not lower < upper:
        raise InputError(
            f"the limits {show(pair)} of {show(name)} leave its mean no room; give the lower one "
            "first, and a range around a target, since a simulated mean has an error"
        )
    return lower, upper
