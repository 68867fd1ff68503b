"""`FitRecord`: the numbers that every fit keeps."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import listing
from ..likelihood.covariance import Covariance
from ..likelihood.diagnostics import Diagnostic
from ..likelihood.problem import Settings
from ..likelihood.starts import Outcome, distinct_optima


@dataclass(frozen=True)
class ParameterRecord:
    """The numbers behind the properties of `ParameterEstimates`, which describes them."""

    names: list[str]
    params: np.ndarray
    covariance: np.ndarray
    simulation_se: np.ndarray
    #: The estimates' covariance over samples of draws. It is NaN off the diagonal in a saved fit
    #: from before it was kept.
    simulation_covariance: np.ndarray
    #: Which parameters were held fixed, and which others ended on a bound.
    fixed: np.ndarray
    on_bound: np.ndarray
    #: Replicates × parameters: the estimates of a bootstrap, or NaN where a replicate failed.
    replicates: np.ndarray
    converged: bool
    warnings: list[str]

    @property
    def usable_replicates(self) -> np.ndarray:
        replicates = self.replicates.reshape(-1, len(self.names))
        return replicates[~np.isnan(replicates).any(axis=1)]


@dataclass(frozen=True)
class FitRecord(ParameterRecord):
    """The same for `Estimates`."""

    simulation_bias: np.ndarray
    cov_type: str

    llf: float
    llf_simulation_se: float
    llf_bias: float

    draws: int
    sampling: str
    history: pd.DataFrame
    optima: pd.DataFrame

    @classmethod
    def of(
        cls,
        outcomes: list[Outcome],
        names: list[str],
        mean_weight: float,
        settings: Settings,
        covariance: Covariance,
        **more: Any,
    ) -> Self:
        """Return the record of each start's outcome, best first. `more` are a subclass's fields."""
        best, point = outcomes[0], outcomes[0].run.point
        free = point.likelihood.bounds.free
        return cls(
            params=point.parameters,
            covariance=covariance.compute(point, mean_weight),
            simulation_se=point.simulation_se,
            simulation_bias=point.simulation_bias,
            simulation_covariance=point.parameter_errors.T @ point.parameter_errors,
            fixed=~free,
            on_bound=free & ~point.estimated,
            cov_type=covariance.kind,
            llf=point.loglike * mean_weight,
            llf_simulation_se=point.loglike_se * mean_weight,
            llf_bias=point.loglike_bias * mean_weight,
            converged=best.converged,
            warnings=[worded(diagnostic, names) for diagnostic in best.diagnostics],
            draws=best.run.draws,
            sampling=settings.sampling,
            history=best.run.history,
            optima=_optima(outcomes, names, mean_weight),
            replicates=np.zeros((0, len(names))),
            names=list(names),
            **more,
        )

    def with_options(self, options: dict[str, Any]) -> Self:
        """Return the record after a step with these options. A subclass may keep them."""
        return self


def worded(diagnostic: Diagnostic, names: list[str]) -> str:
    """Return a diagnostic's text, with the names of the parameters that it is about."""
    if diagnostic.about is None:
        return diagnostic.text
    return diagnostic.text.format(listing(np.array(names, dtype=object)[diagnostic.about]))


def _optima(outcomes: list[Outcome], names: list[str], mean_weight: float) -> pd.DataFrame:
    """One row for each local optimum, best first, with the number of starts that ended there."""
    optima = distinct_optima(outcomes)
    about = {
        "llf": [outcomes_there[0].run.point.loglike * mean_weight for outcomes_there in optima],
        "starts": [sum(each.starts for each in outcomes_there) for outcomes_there in optima],
        "converged": [outcomes_there[0].converged for outcomes_there in optima],
    }
    estimates = [outcomes_there[0].run.point.parameters for outcomes_there in optima]
    return pd.concat([pd.DataFrame(about), pd.DataFrame(estimates, columns=names)], axis=1)
