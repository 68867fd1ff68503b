"""The user's functions on one piece of the sample. This is what a worker runs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..core import checks
from ..core.differences import differences
from ..core.objective import Array
from ..core.options import Options
from ..errors import InputError
from .chunks import Piece
from .draws import duplicate, take
from .sources import Source, Stream
from .tally import Tally

MOST_DRAWS_NAMED = 5
#: With more variables than this and no `hess`, nothing is kept as a square matrix.
LARGEST_DENSE = 100


@dataclass(frozen=True)
class Integrand:
    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool | None
    hess: Callable[..., Any] | None
    args: tuple[Any, ...]
    source: Source
    stream: Stream
    #: The bounds and the steps, for finite differences.
    options: Options
    #: The half-widths, if the gradient comes from wide differences of values that jump.
    widths: Array | None = None
    #: Whether an exception may be traced to one draw, by calls that no budget would cover.
    trace_errors: bool = True

    def __post_init__(self) -> None:
        checks.function("fun", self.fun)
        checks.function("hess", self.hess, optional=True)
        if not (self.jac is None or isinstance(self.jac, bool) or callable(self.jac)):
            raise InputError(
                "jac must be True, a function jac(x, draws), or None for finite differences, "
                f"not {checks.show(self.jac)}"
            )

    @cached_property
    def calls_per_gradient(self) -> int:
        if self.jac:
            return 1
        movable = int(np.sum(self.options.box.lower < self.options.box.upper))
        return 1 + movable * (1 if self.widths is None else 2)

    @property
    def dense(self) -> bool:
        """Whether the model and the gradient's covariance are matrices."""
        return self.hess is not None or self.options.x0.size <= LARGEST_DENSE

    def values(self, x: Array, piece: Piece) -> Tally:
        """Each draw's value at a point, and then its rise from there to any further ones."""
        batch = _Batch(self, piece)
        columns = np.array([batch.values(point) for point in x.reshape(-1, self.options.x0.size)])
        with np.errstate(invalid="ignore"):
            columns[1:] -= columns[0]
        return batch.tally(columns)

    def gradients(self, x: Array, piece: Piece) -> Tally:
        """Each draw's value, followed by its gradient."""
        layout: Any = "C" if self.dense else "F"  # that in which the copy below is quick
        batch, columns = (
            _Batch(self, piece),
            np.full((1 + x.size, piece.size), np.nan, order=layout),
        )
        columns[0], gradients = batch.values_and_gradients(x)
        if batch.fault is None:
            gradients = batch.gradients(x, columns[0]) if gradients is None else gradients
            columns[1:] = batch.finite("the gradient", x, gradients).T
        return batch.tally(columns, self.dense)

    def hessian(self, x: Array, piece: Piece) -> Tally:
        batch = _Batch(self, piece)
        answer = batch.call("hess", x)
        answer = answer.toarray() if issparse(answer) else answer
        mean = batch.shaped("the mean Hessian from hess", x, answer, (x.size, x.size))
        fault = None if np.isfinite(mean).all() else f"hess is not finite {batch.place(x)}"
        return Tally(count=piece.size, work=piece.size, mean=mean, witness=mean, fault=fault)


def _takes_no_draws(fun: Callable[..., Any], extra: int) -> bool:
    try:
        inspect.signature(fun).bind(*range(2 + extra))
    except TypeError:
        return True
    except ValueError:  # some built-in functions have no signature
        pass
    return False


class _Batch:
    """The calls on one piece's draws. Whatever goes wrong is named with the point and the draws."""

    def __init__(self, integrand: Integrand, piece: Piece) -> None:
        self.integrand, self.piece = integrand, piece
        self.work = 0
        self.fault: str | None = None
        try:
            self.draws = integrand.source.draw(integrand.stream, piece)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"the sampler raised {error!r} while making draws {piece.chunk.start} to "
                f"{piece.chunk.stop - 1}; it is called as sampler(rng, n)"
            ) from error

    def tally(self, columns: Array, dense: bool = True) -> Tally:
        replicates = self.integrand.source.replicates
        tally = Tally.of(columns, self.piece.start, replicates, self.work, dense)
        return tally if self.fault is None else replace(tally, fault=self.fault)

    def values(self, x: Array) -> Array:
        return self.values_and_gradients(x)[0]

    def values_and_gradients(self, x: Array) -> tuple[Array, Array | None]:
        """The gradients are None unless `fun` returns them."""
        self.work += self.piece.size
        answer, gradients, size = self.call("fun", x), None, self.piece.size
        pair = isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[0]) > 0
        if self.integrand.jac is True:
            if not (isinstance(answer, tuple | list) and len(answer) == 2):
                raise InputError(
                    f"with jac=True, fun must return (values, gradients), but {self.place(x)} "
                    f"it returned {checks.show(answer)}"
                )
            answer, gradients = answer
            gradients = self.shaped("the gradients, a row a draw,", x, gradients, (size, x.size))
        elif pair:
            raise InputError("fun returned a pair; if it is (values, gradients), pass jac=True")
        values = self.shaped("the values of fun, one a draw,", x, answer, (size,))
        return self.finite("fun", x, values), gradients

    def gradients(self, x: Array, values: Array) -> Array:
        integrand, options = self.integrand, self.integrand.options
        if integrand.jac:
            shape = (self.piece.size, x.size)
            return self.shaped("the gradients, a row a draw,", x, self.call("jac", x), shape)
        if integrand.widths is not None:
            return differences(self.values, x, values, integrand.widths, options.box, central=True)
        steps = options.forward_step * options.magnitude(x)
        return differences(self.values, x, values, steps, options.box, central=False)

    def call(self, name: str, x: Array) -> Any:
        function, args = getattr(self.integrand, name), self.integrand.args
        try:
            return function(x.copy(), duplicate(self.draws), *args)
        except Exception as error:
            if name == "fun" and _takes_no_draws(function, len(args)):
                raise InputError(
                    "fun must take x and the draws, as fun(x, draws, *args); if it makes its own "
                    "noise, use minimize_noisy"
                ) from error
            rows = self._culprits(lambda draws: function(x.copy(), draws, *args), type(error))
            raise InputError(f"{name} raised {error!r} {self.place(x, rows)}") from error

    def shaped(self, name: str, x: Array, answer: Any, shape: tuple[int, ...]) -> Array:
        try:
            return checks.shaped(name, answer, shape)
        except InputError as error:
            raise InputError(f"{error}, {self.place(x)}") from None

    def finite(self, name: str, x: Array, rows: Array) -> Array:
        """Note the first draws that are not finite. They stay in, and spoil the mean."""
        if self.fault is None and not np.isfinite(rows).all():
            bad = np.flatnonzero(~np.isfinite(rows.reshape(len(rows), -1)).all(axis=1))
            numbers = ", ".join(map(str, self.piece.start + bad[:MOST_DRAWS_NAMED]))
            self.fault = (
                f"{name} is NaN or infinite for {bad.size} of the draws {self.place(x)}, first for "
                f"number {numbers} (draw {self._show(int(bad[0]))}, giving {rows[bad[0]]})"
            )
        return rows

    def place(self, x: Array, rows: range | None = None) -> str:
        rows, start = rows or range(self.piece.size), self.piece.start
        if len(rows) == 1:
            return f"at x = {checks.show(x)} on draw {self._show(rows[0])}"
        return f"at x = {checks.show(x)} on draws {start + rows[0]} to {start + rows[-1]}"

    def _show(self, row: int) -> str:
        draw = take(self.draws, row)
        shown = draw if isinstance(draw, np.number) else checks.show(draw)
        return f"{self.piece.start + row} = {shown}"

    def _culprits(self, function: Callable[[Any], Any], kind: type[Exception]) -> range:
        """Halve the draws for as long as one half raises the same kind of exception."""

        def fails(rows: range) -> bool:
            try:
                function(duplicate(take(self.draws, slice(rows.start, rows.stop))))
            except Exception as error:
                return isinstance(error, kind)
            return False

        rows = range(self.piece.size)
        while self.integrand.trace_errors and len(rows) > 1:
            middle = len(rows) // 2
            half = next(filter(fails, (rows[:middle], rows[middle:])), None)
            if half is None:
                break
            rows = half
        return rows
