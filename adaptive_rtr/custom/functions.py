"""Calls of the user's functions, with errors that name the parameters and the group at fault."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import checks
from ..core.failing_rows import failing_rows
from ..errors import InputError, listing, shortened, show, unknown
from .table import Rows

#: A message gives the values of up to this many parameters.
MOST_SHOWN = 50
#: The most rows × draws in one call, unless a single draw has more. Its arrays then fit the cache.
LARGEST_CALL = 2**17
#: In the search for a fault, inner latents have this standard deviation, like their proposals.
INNER_SPREAD = 2.5


@dataclass(frozen=True)
class UserFunctions:
    """`loglike` and `score`. A call's `z` is dimensions × rows × draws, which it may change."""

    loglike: Callable[..., Any]
    score: Callable[..., Any] | None
    names: list[Any]

    def values(self, parameters: np.ndarray, rows: Rows, z: np.ndarray) -> np.ndarray:
        """Return the log-likelihoods, as rows × draws."""
        answer = self._call("loglike", parameters, rows, z)
        if not len(z) and np.shape(answer) == z.shape[1:2]:
            answer = np.asarray(answer)[:, None]
        if np.shape(answer) != z.shape[1:]:
            raise InputError(
                f"loglike must return a value for each row and draw, of shape {z.shape[1:]}, but "
                f"gave shape {np.shape(answer)} {self.place(parameters, rows)}; columns have shape "
                "(n, 1), and each z[k] has shape (n, draws)"
            )
        return checks.real_array("the values of loglike", answer, copy=False)

    def scores(self, parameters: np.ndarray, rows: Rows, z: np.ndarray) -> list[np.ndarray]:
        """Return the derivatives: an array of rows × draws for each parameter."""
        answer = self._call("score", parameters, rows, z)
        try:
            parts = [answer[name] for name in self.names] if hasattr(answer, "keys") else answer
            pairs = zip(parts, self.names, strict=True)
            return [np.broadcast_to(np.asarray(each, float), z.shape[1:]) for each, _ in pairs]
        except KeyError, TypeError, ValueError:
            raise InputError(
                f"score must return a dict with an array of shape {z.shape[1:]} for each of "
                f"{listing(self.names)}, but gave {show(answer)} "
                f"{self.place(parameters, rows)}"
            ) from None

    def fault(self, parameters: np.ndarray, rows: Rows, z: np.ndarray, inner: int) -> str:
        """Return a text that names the row which keeps a group's likelihood from being positive.

        `z` is the group's dimensions × draws. Its `inner` further latents get draws of their own.
        """
        z = np.vstack([z, INNER_SPREAD * np.random.default_rng(0).normal(size=(inner, z.shape[1]))])
        calls = np.array_split(
            z, min(1 + len(rows.places) * z.shape[1] // LARGEST_CALL, z.shape[1]), axis=1
        )
        by_row = (np.repeat(each[:, None], len(rows.places), axis=1) for each in calls)
        values = np.hstack([self.values(parameters, rows, each) for each in by_row])
        broken = ~(values < np.inf)
        row = int(broken.any(axis=1).argmax() if broken.any() else values.max(axis=1).argmin())
        value = values[row, broken[row].argmax()] if broken.any() else -np.inf
        missing = [name for name, column in rows.used.items() if pd.isna(column[row, 0])]
        cause = f", which has a missing value in {listing(missing)}" if missing else ""
        if value == -np.inf and not missing:
            cells = [f"{name} = {show(column[row, 0])}" for name, column in rows.used.items()]
            cause = (
                f", whose outcome is impossible there ({shortened(cells)}; ordered categories "
                "count from 1, and choices from 0)"
            )
        return f"loglike is {value} {self.place(parameters, rows.part([row]))}{cause}"

    def place(self, parameters: np.ndarray, rows: Rows) -> str:
        """Return where a call was made, for a message: the parameters, groups and perhaps row."""
        pairs = list(zip(self.names, parameters, strict=True))
        at = ", ".join(f"{name} = {value:.6g}" for name, value in pairs[:MOST_SHOWN])
        first, last = (show(rows.table.group_of(row)) for row in rows.places[[0, -1]])
        groups = f"group {first}" if first == last else f"groups {first} to {last}"
        row = f", row {rows.table.numbers[rows.places[0]]}" * (len(rows.places) == 1)
        return f"at {at}{', ...' * (len(pairs) > MOST_SHOWN)} for {groups}{row}"

    def _call(self, name: str, parameters: np.ndarray, rows: Rows, z: np.ndarray) -> Any:
        """The answer of `loglike` or `score`. An exception is traced to its row by bisection."""

        def call(rows: Rows, z: np.ndarray) -> Any:
            return getattr(self, name)(dict(zip(self.names, parameters, strict=True)), rows, z)

        try:
            return call(rows, z)
        except Exception as error:
            at_fault = failing_rows(
                lambda some: call(rows.part(some), z[:, some].copy()), z.shape[1], type(error)
            )
            place = self.place(parameters, rows.part(at_fault))
            if isinstance(error, KeyError) and error.args:
                known = [*self.names, *rows]
                raise unknown("parameter or column", error.args[0], known, place) from error
            advice = _advice(error, rows, len(z))
            raise InputError(f"{name} raised {error!r} {place}; {advice}") from error


def _advice(error: Exception, rows: Rows, dimensions: int) -> str:
    """The likeliest remedy for an exception in the user's function."""
    if isinstance(error, IndexError) and f"axis 0 with size {dimensions}" in str(error):
        return f"z has {dimensions} latents, so raise dimensions if it needs more"
    if not isinstance(error, TypeError | AttributeError):
        return "mend it, or use bounds to keep the parameters where it works"
    if texts := [name for name, column in rows.used.items() if column.dtype.kind not in "biuf"]:
        return f"mend it, and note that {listing(texts)} holds text and not numbers"
    return 'it must take (params, rows, z), and read one name at a time, as in params["a"]'
