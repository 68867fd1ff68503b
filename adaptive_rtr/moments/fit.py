"""`fit_moments`: the method of simulated moments."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, OptimizeResult
from scipy.special import chdtrc

from .. import checks
from ..core.bounds import Box
from ..core.objective import Array
from ..core.status import Status
from ..errors import FitWarning, InputError, listing
from ..likelihood.options import check_parameters
from ..results.record import ParameterRecord
from ..sampling.chunks import DEFAULT_CHUNK, pieces
from ..sampling.minimize import minimize_expectation
from ..sampling.sources import SEARCH_SEQUENCE, Source, as_source
from .data import Observed, SimulatedMoments
from .inference import Linearized, jacobian
from .result import JTest, MomentResults

#: The pilot fit, which finds the standard errors that set the accuracy, has this many draws for
#: each observation, within these limits.
PILOT_RATIO, PILOT_DRAWS = 4, (2048, 65536)


def fit_moments(
    simulate: Callable[..., Any],
    start: Mapping[str, float],
    sampler: Any,
    observed: Any,
    *,
    weighting: Any = "optimal",
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    accuracy: float = 0.1,
    max_draws: int = 2**22,
    seed: Any = 0,
    n_jobs: int | None = None,
) -> MomentResults:
    """Fit a model that you can simulate, by matching its moments to those of the data.

    This is the method of simulated moments. It minimizes gᵀWg, where g is the simulated means less
    the observed ones. The draws grow until the simulation error is small beside the data's.

    Parameters
    ----------
    simulate : callable
        ``simulate(params, draws)`` returns a row for each draw, and a column for each moment.
        `params` is a dict by name. It must have no randomness but the draws. It may jump as the
        parameters change, as an indicator does.
    start : mapping
        Each parameter's name and start value.
    sampler : callable, SciPy distribution, QuasiRandom or data set
        The source of the draws, as in `minimize_expectation`.
    observed : array_like, DataFrame or dict
        The same columns for the data, with a row for each independent observation. If both have
        names, they are matched by name.
    weighting : {"optimal", "diagonal"} or array_like, default "optimal"
        W: the inverse of the observed moments' covariance, or of their variances alone; or your
        own matrix, or its diagonal.
    bounds : mapping, optional
        (lower, upper) for some parameters, with None for no bound. Equal bounds fix one.
    accuracy : float, default 0.1
        The simulation error that is allowed, as a share of each standard error. Independent draws
        meet it at about 1 / accuracy² for each observation.
    max_draws : int, default 2**22
        The most draws.
    seed : int, numpy.random.Generator, numpy.random.SeedSequence or None, default 0
        Sets the draws.
    n_jobs : int, optional
        The number of joblib workers, or -1 for one on each core. It does not change the result.

    Returns
    -------
    MomentResults
        With `params`; `bse`, from the data's noise; `simulation_se`, from the draws; `converged`,
        `j_test` and `summary`.

    Raises
    ------
    InputError
        If an argument is not valid, the moments are fewer than the parameters or are collinear, or
        `simulate` fails at the start.

    Warns
    -----
    FitWarning
        If the fit has not converged, or the moments do not identify some parameters.

    References
    ----------
    McFadden (1989), A method of simulated moments for estimation of discrete response models
    without numerical integration.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> import adaptive_rtr as ar
    >>> def moments(y):
    ...     return np.column_stack([y, y**2, y**3])
    >>> def simulate(params, z):
    ...     return moments(params["mean"] + params["sd"] * z)
    >>> y = np.random.default_rng(0).normal(3, 2, size=1000)
    >>> fit = ar.fit_moments(simulate, {"mean": 0, "sd": 1}, stats.norm(), moments(y))
    >>> fit.params.round().to_dict()
    {'mean': 3.0, 'sd': 2.0}
    """
    names, x0, box = check_parameters(start, bounds)
    data, source = Observed.of(observed), as_source(sampler)
    if len(data.names) < box.free.sum():
        raise InputError(
            f"{len(data.names)} moments cannot identify {box.free.sum()} parameters; observed "
            "needs a column for each moment. Add moments, or fix parameters with equal bounds"
        )
    accuracy, max_draws = (
        checks.positive("accuracy", accuracy),
        checks.whole("max_draws", max_draws, 32),
    )
    model = SimulatedMoments(checks.function("simulate", simulate), names, data)
    matching = _Matching(model, source, data.weights(weighting), box, checks.seed(seed), n_jobs)
    matching.means(x0, 16)  # so that a mistake in simulate shows as it is

    pilot_draws = min(int(np.clip(PILOT_RATIO * data.count, *PILOT_DRAWS)), max_draws)
    pilot = matching.minimize(x0, max_samples=pilot_draws)
    linearized, result = matching.linearized(pilot), pilot
    if not (linearized.flat & box.interior(pilot.x)).any():
        errors = np.sqrt(linearized.covariance.diagonal())
        tolerances = np.where(errors > 0, accuracy * errors, np.inf)
        if (np.isfinite(tolerances)).any():
            result = matching.minimize(pilot.x, max_samples=max_draws, x_se_tol=tolerances)
        linearized = matching.linearized(result)
    fit = matching.results(result, linearized, weighting if isinstance(weighting, str) else "given")
    for text in fit.warnings:
        warnings.warn(text, FitWarning, stacklevel=2)
    return fit


@dataclass(frozen=True)
class _Matching:
    """The minimization of the distance between the moments."""

    model: SimulatedMoments
    source: Source
    weights: Array
    box: Box
    seed: int
    n_jobs: int | None

    def minimize(self, x0: Array, **options: Any) -> OptimizeResult:
        return minimize_expectation(
            self.model,
            x0,
            self.source,
            outer=partial(_distance, self.model.observed, self.weights),
            bounds=Bounds(self.box.lower, self.box.upper),
            seed=self.seed,
            n_jobs=self.n_jobs,
            **options,
        )

    def means(self, x: Array, n: int) -> Array:
        """Return the simulated moments on the minimization's own first n draws."""
        stream, n = (self.seed, SEARCH_SEQUENCE), int(min(n, self.source.limit))
        draws = (self.source.draw(stream, piece) for piece in pieces(0, n, DEFAULT_CHUNK))
        with np.errstate(all="ignore"):
            return np.sum([self.model(x, each).sum(axis=0) for each in draws], axis=0) / n

    def linearized(self, result: OptimizeResult) -> Linearized:
        observed, means = self.model.observed, partial(self.means, n=result.n_samples)
        slopes = jacobian(means, result.x, self.box, observed) * self.box.interior(result.x)
        return Linearized(observed, self.weights, slopes)

    def results(
        self, result: OptimizeResult, linearized: Linearized, weighting: str
    ) -> MomentResults:
        observed, names, x = self.model.observed, self.model.parameters, result.x
        is_inside, simulated = self.box.interior(x), self.means(x, result.n_samples)
        flat, covariance = linearized.flat & is_inside, linearized.covariance.copy()
        covariance[flat] = covariance[:, flat] = np.nan
        problems = [] if result.success else [_failure(result)]
        if flat.any():
            problems = [
                f"the moments do not identify {listing(np.array(names, dtype=object)[flat])} near "
                "the estimates; add a moment that depends on them, fix one, or try another start"
            ]
        record = ParameterRecord(
            names=names,
            params=x,
            covariance=covariance,
            simulation_se=result.x_se,
            simulation_covariance=np.diag(result.x_se**2) if result.x_cov is None else result.x_cov,
            fixed=~self.box.free,
            on_bound=self.box.free & ~is_inside,
            replicates=np.zeros((0, len(names))),
            converged=not problems,
            warnings=problems,
        )
        df = len(observed.names) - linearized.rank
        statistic = linearized.j_statistic(simulated - observed.means, result.n_samples)
        test = JTest(statistic, df, float(chdtrc(df, statistic)) if df else np.nan)
        errors = observed.deviations / observed.count**0.5
        table = {"observed": observed.means, "se": errors, "simulated": simulated}
        moments = pd.DataFrame(table, pd.Index(observed.names, name="moment"))
        return MomentResults(
            record, moments, observed.count, result.n_samples, weighting, result.history, test
        )


def _distance(observed: Observed, weights: Array, x: Array, means: Array) -> float:
    """gᵀWg, scaled so that it is about χ² whatever the size of W."""
    residuals, size = means - observed.means, np.vdot(weights, observed.covariance) / len(means)
    return float(observed.count * (residuals @ weights @ residuals) / size)


def _failure(result: OptimizeResult) -> str:
    if result.status is Status.SAMPLE_LIMIT:
        return (
            f"with {result.n_samples:,} draws, the simulation error is above what accuracy allows; "
            "raise max_draws or accuracy, or give a sampler with more rows"
        )
    return f"the search did not converge: {result.message.rstrip('.')}"
