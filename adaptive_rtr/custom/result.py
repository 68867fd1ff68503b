"""`LikelihoodResults`: what `fit_likelihood` returns, and `load`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, Self

import pandas as pd

from ..core.paths import PathLike, check_ending, write_atomically
from ..errors import InputError
from ..likelihood.options import check_covariance
from ..results import storage
from ..results.estimates import Estimates
from ..results.resampling import Resampling
from ..results.summary import Summary, likelihood_summary
from . import record as saved
from .posterior import posterior_moments
from .record import LikelihoodRecord
from .training import Training


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodResults(Estimates):
    """A fit from `fit_likelihood`: its estimates, their errors, tests, and each group's latents.

    The names are those of statsmodels, where it has them. Start with `summary`. A fit never
    changes: `bootstrap` and `with_covariance` return a new one.
    """

    _record: LikelihoodRecord
    _training: Training | None = None
    _before_bootstrap: LikelihoodRecord | None = None

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self._record.n_rows

    @property
    def derivatives(self) -> str:
        """How the function was differentiated: "exact", or "numerical" if it was not traced."""
        return self._record.derivatives

    @property
    def llf_by_group(self) -> pd.Series:
        """Each group's log-likelihood, before weighting."""
        training = self._training_for("each group's log-likelihood")
        return pd.Series(training.point.sums.loglike, training.table.labels, name="llf", copy=True)

    def summary(self) -> Summary:
        """Summarize the fit: its size, log-likelihood, estimates and warnings.

        Returns
        -------
        Summary
            It prints in 80 columns, and shows as a table in a notebook.
        """
        record = self._record
        title = "Maximum simulated likelihood" if self.draws else "Maximum likelihood"
        inner = {"Inner groups": record.n_inner_groups} if record.n_inner_groups else {}
        counts = {"Groups": record.n_groups, **inner, "Rows": self.nobs}
        summary = likelihood_summary(self, title, counts, "group")
        summary.notes += [f"{text}." for text in record.notes]
        return summary

    def with_covariance(self, cov_type: str, *, cov_kwds: Mapping[str, Any] | None = None) -> Self:
        """Return the same fit with another kind of standard errors, without fitting again.

        Parameters
        ----------
        cov_type : {"hessian", "robust", "bhhh", "cluster"}
            The inverse Hessian, the sandwich, the inverse outer product of the scores, or the
            sandwich over clusters of groups.
        cov_kwds : dict, optional
            "groups" names the column of clusters. "use_correction" multiplies a sandwich by
            G / (G − 1), for G groups or clusters; by default it is on for clusters only.

        Returns
        -------
        LikelihoodResults
            A copy with other `bse`, tests and intervals, and without any bootstrap.
        """
        training = self._training_for("another covariance")
        table, record = training.table, self._before_bootstrap or self._record
        kind = check_covariance(cov_type, cov_kwds, False, len(table.sizes), table.clusters)
        matrix = kind.compute(training.point, float(training.problem.weights.mean()))
        record = replace(record, covariance=matrix, cov_type=kind.kind)
        return type(self)(record, replace(training, clusters=kind.clusters))

    def conditional_means(self, *, draws: int = 1024, inner: bool = False) -> pd.DataFrame:
        """Return the posterior mean of each group's latents, given its rows.

        Parameters
        ----------
        draws : int, default 1024
            The number of draws for each group.
        inner : bool, default False
            With two levels, whether to describe the inner groups and their latents instead.

        Returns
        -------
        DataFrame
            A row for each group. Column k is the mean of `z[k]`.
        """
        return posterior_moments(self._training_for("the latents"), draws, inner)[0]

    def conditional_sds(self, *, draws: int = 1024, inner: bool = False) -> pd.DataFrame:
        """Return the posterior standard deviation of each group's latents, given its rows.

        Parameters
        ----------
        draws : int, default 1024
            The number of draws for each group.
        inner : bool, default False
            With two levels, whether to describe the inner groups and their latents instead.

        Returns
        -------
        DataFrame
            A row for each group. Column k is the standard deviation of `z[k]`.
        """
        return posterior_moments(self._training_for("the latents"), draws, inner)[1]

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, without the function or the data. `adaptive_rtr.load` reads it.

        Parameters
        ----------
        path : str or path
            The file to write, which must end in .json.
        """
        write_atomically(check_ending(path, ".json", "a saved fit"), saved.encode(self._record))

    def _resampling(self) -> Resampling:
        training = self._training_for("a bootstrap")
        remedy = "leave groups out, if there are no latents, so that rows are resampled"
        run = partial(training.bootstrap, self._record.names)
        return Resampling(training.problem.weights, training.clusters, "groups", remedy, run)

    def _has_other_data(self, other: Self) -> bool:
        ours, theirs = self._record.checksums, other._record.checksums
        if self._training and other._training:  # then the columns can be compared row by row
            tables = self._training.table, other._training.table
            both = [name for name in tables[0].columns_read if name in tables[1].columns_read]
            return tables[0].checksum(both) != tables[1].checksum(both)
        return any(ours[name] != theirs[name] for name in ours.keys() & theirs.keys())

    @property
    def _is_weighted(self) -> bool:
        return self._record.is_weighted

    @property
    def _size_rows(self) -> dict[str, str]:
        return {"Rows": str(self.nobs)}

    def _training_for(self, wanted: str) -> Training:
        if self._training is None:
            raise InputError(f"a loaded fit holds no function or data; fit again to get {wanted}")
        return self._training


def load(path: PathLike) -> Any:
    """Read a saved fit of any kind. Files from earlier releases open too, and none can run code.

    Parameters
    ----------
    path : str or path
        A file that a fit's `save` wrote.

    Returns
    -------
    LikelihoodResults or rtr_logit.MixedLogitResults
        The fit, with its estimates, summary, tests and `delta_method`. It has no data, so
        `bootstrap`, `with_covariance` and the results for each group are not available.

    Raises
    ------
    InputError
        If the file is not a saved fit, is damaged, or comes from a later release.

    Examples
    --------
    >>> import adaptive_rtr as ar
    >>> def loglike(params, rows, z):
    ...     return ar.densities.poisson(rows["y"], params["mean"])
    >>> ar.fit_likelihood(loglike, {"mean": 1}, {"y": [2, 3, 7]}).save("fit.json")
    >>> ar.load("fit.json").params.round(3).to_dict()
    {'mean': 4.0}
    """
    document = storage.read_document(path, saved.decode)
    if document["format"] != storage.LIKELIHOOD_FORMAT:
        return import_module(storage.READERS[document["format"]]).load(path)
    return LikelihoodResults(saved.read(path, document))
