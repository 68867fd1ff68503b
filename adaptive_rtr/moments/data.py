"""The observed moments, their weights, and the model's moments as a function of draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import checks
from ..core.objective import Array
from ..errors import InputError, listing, show

#: Moments are collinear if their correlations have an eigenvalue below this.
COLLINEAR = 1e-10


@dataclass(frozen=True)
class Observed:
    """The means of the data's moments, and the covariance of one observation's."""

    names: list[Any]
    #: Whether the user gave those names, so that the model's columns are matched to them.
    is_named: bool
    means: Array
    covariance: Array
    count: int

    @classmethod
    def of(cls, observed: Any) -> Self:
        is_named = isinstance(observed, dict | pd.DataFrame)
        if isinstance(observed, dict):
            table = pd.DataFrame(
                _stacked("observed", observed, list(observed)), columns=list(observed)
            )
        else:
            table = observed if is_named else pd.DataFrame(_as_columns("observed", observed))
        values = checks.real_array("observed", table.to_numpy(na_value=np.nan))
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"observed is {values[row, column]} in row {table.index[row]}, for the moment "
                f"{show(table.columns[column])}; drop or fill in such rows"
            )
        if len(values) <= values.shape[1]:
            raise InputError(
                "observed needs a row for each observation, and more rows than moments, to show "
                f"its own noise; it has shape {values.shape}. Give the data, and not their means"
            )
        covariance = np.atleast_2d(np.cov(values, rowvar=False))
        found = cls(list(table.columns), is_named, values.mean(axis=0), covariance, len(values))
        found._check_rank()
        return found

    def weights(self, weighting: Any) -> Array:
        """Return the weighting matrix that the argument `weighting` names or is."""
        if isinstance(weighting, str):
            kind = checks.one_of("weighting", weighting, ("optimal", "diagonal"), "a matrix")
            return self.precision if kind == "optimal" else np.diag(1 / self.covariance.diagonal())
        if self.is_named and isinstance(weighting, pd.Series | pd.DataFrame):
            if any(set(axis) != set(self.names) for axis in weighting.axes):
                raise InputError(f"weighting must have the moments' names, {listing(self.names)}")
            weighting = weighting.loc[(self.names,) * weighting.ndim]
        matrix, size = checks.real_array("weighting", weighting), len(self.names)
        matrix = np.diag(matrix) if matrix.shape == (size,) else matrix
        is_square = matrix.shape == (size, size) and np.isfinite(matrix).all() and matrix.any()
        scaled = matrix * np.outer(self.deviations, self.deviations) if is_square else matrix
        if (
            not is_square
            or np.linalg.eigvalsh(scaled + scaled.T)[0] < -COLLINEAR * np.abs(scaled).max()
        ):
            raise InputError(
                f"weighting must be a positive semidefinite matrix for the {size} moments, or its "
                f"diagonal, not {show(matrix)}"
            )
        return (matrix + matrix.T) / 2

    @property
    def deviations(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    @property
    def precision(self) -> Array:
        products = np.outer(self.deviations, self.deviations)
        return np.linalg.inv(self.covariance / products) / products

    def _check_rank(self) -> None:
        redundant = self.deviations <= COLLINEAR * np.abs(self.means)
        if not redundant.any():
            values, vectors = np.linalg.eigh(
                self.covariance / np.outer(self.deviations, self.deviations)
            )
            redundant = (np.abs(vectors[:, values < COLLINEAR]) > COLLINEAR**0.5).any(axis=1)
        if redundant.any():
            names = listing(
                [name for name, flag in zip(self.names, redundant, strict=True) if flag]
            )
            raise InputError(
                f"in observed, the moments {names} are constant or add up to a constant; leave "
                "one out"
            )


@dataclass(frozen=True)
class SimulatedMoments:
    """The user's `simulate`, as the `fun` of `minimize_expectation`."""

    simulate: Callable[..., Any]
    parameters: list[str]
    observed: Observed

    def __call__(self, x: Array, draws: Any) -> Array:
        params, names = dict(zip(self.parameters, x, strict=True)), self.observed.names
        try:
            found = self.simulate(params, draws)
        except Exception as error:
            raise InputError(
                f"simulate raised {error!r} at the values {show(x)} of {listing(self.parameters)}; "
                "it is called as simulate(params, draws)"
            ) from error
        if isinstance(found, dict | pd.DataFrame):
            keys = names if self.observed.is_named else list(found)
            if set(found) != set(keys):
                raise InputError(
                    f"simulate gives the moments {listing(list(found))}, and observed has "
                    f"{listing(names)}; give both the same"
                )
            found = _stacked("the value of simulate", found, keys)
        found = _as_columns("the value of simulate", found)
        if found.shape[1] != len(names):
            raise InputError(
                f"simulate must give a row for each draw, and a column for each of the "
                f"{len(names)} moments in observed, not shape {found.shape}; use np.column_stack"
            )
        return found


def _stacked(what: str, columns: Any, names: list[Any]) -> Array:
    found = [np.atleast_1d(checks.real_array(what, columns[name], copy=False)) for name in names]
    if not found or any(each.shape != (len(found[0]),) for each in found):
        shapes = {name: each.shape for name, each in zip(names, found, strict=True)}
        raise InputError(f"{what} must have columns of one length, not the shapes {show(shapes)}")
    return np.column_stack(found)


def _as_columns(what: str, given: Any) -> Array:
    values = checks.real_array(what, given, copy=False)
    if values.ndim not in (1, 2):
        raise InputError(f"{what} must have a column for each moment, not shape {values.shape}")
    return values.reshape(len(values), -1) if values.size else np.zeros((0, 1))
