"""The first part of a choice model's results: estimates, standard errors and measures of fit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError
from adaptive_rtr.results.estimates import Estimates
from adaptive_rtr.results.inference import delta_method, intervals, with_z_tests
from adaptive_rtr.results.resampling import Resampling

from ..estimation.options import check_covariance
from ..protocols.description import AnswerKind, Description
from ..protocols.model import Model
from ..protocols.problem import CHOICES_ALONE
from ..protocols.tastes import Tastes
from .record import Record, Training

#: The kind of answer that a column with each of these roles makes.
ANSWER_KINDS: dict[str, AnswerKind] = {
    "rank": "rank-ordered",
    "worst": "best-worst",
    "would_buy": "dual-response",
    "counts": "counts",
    "allocation": "constant-sum",
}


@dataclass(frozen=True, repr=False, eq=False)
class ChoiceEstimates(Estimates):
    """The state of a fitted choice model, and what it adds to the estimates of any likelihood."""

    _model: Model
    _tastes: Tastes | None
    _record: Record
    _training: Training | None = None
    #: After a bootstrap, the record without it.
    _before_bootstrap: Record | None = None

    @property
    def llnull(self) -> float:
        """The log-likelihood when all alternatives are equally likely."""
        return self._record.llnull

    @property
    def nobs(self) -> int:
        """The number of choice situations or, with counts, of the choices counted."""
        return self._record.n_situations

    @property
    def n_people(self) -> int:
        """The number of people. Without a person column, each situation counts as one."""
        return self._record.n_people

    @property
    def prsquared(self) -> float:
        """McFadden's ρ², which is 1 − `llf` / `llnull`, without any indicators' part of `llf`."""
        of_choices = self._record.measures.get(CHOICES_ALONE, self.llf)
        return 1 - of_choices / self.llnull if self.llnull else np.nan

    @property
    def llf_by_person(self) -> pd.Series:
        """Each person's log-likelihood, before weighting. A loaded fit does not have it."""
        training = training_of(self, "each person's log-likelihood")
        values = training.point.sums.loglike
        return pd.Series(values, index=training.data._grouping.people, name="llf", copy=True)

    def table(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates with their standard errors, intervals and tests.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each parameter, followed by rows that the model derives from them, such as
            the levels that effects coding leaves out. The columns are `estimate`; `se`, its
            standard error; `lower` and `upper`, its interval, which for parameters is a percentile
            interval after `bootstrap`; `z` and `p`, the test against zero; and `simulation_se`,
            the standard deviation that the draws add, which is NaN in derived rows.
        """
        table = super().table(alpha=alpha)
        derived = [
            with_z_tests(intervals(values, errors, alpha, names))
            for names, values, errors in self._derived_estimates
        ]
        return pd.concat([table, *derived]).rename_axis("parameter") if derived else table

    def with_covariance(self, cov_type: str, *, cov_kwds: Mapping[str, Any] | None = None) -> Self:
        """Return the same fit with another estimator of the covariance. Nothing is refitted.

        Parameters
        ----------
        cov_type : {"hessian", "robust", "bhhh", "cluster"}
            The inverse Hessian, the sandwich estimator, the outer product of people's scores, or
            the sandwich estimator over clusters of people.
        cov_kwds : dict, optional
            `groups` names the column of clusters. `use_correction` multiplies a sandwich by
            G / (G − 1), for G clusters or people; it is on for clusters, and off otherwise.

        Returns
        -------
        MixedLogitResults
            A new fit, without any bootstrap that this one had.

        Raises
        ------
        InputError
            If the fit was loaded from a file, and so has no training data.
        """
        training = training_of(self, "another covariance")
        covariance = check_covariance(cov_type, cov_kwds, training.data._grouping)
        matrix = covariance.compute(training.point, training.data._weights.mean())
        options = {"cov_type": covariance.kind, "cov_kwds": dict(cov_kwds or {})}
        record = (self._before_bootstrap or self._record).with_options(options)
        record = replace(record, covariance=matrix, cov_type=covariance.kind)
        return replace(self, _record=record, _before_bootstrap=None)

    def _resampling(self) -> Resampling:
        training, before = training_of(self, "a bootstrap"), self._before_bootstrap or self._record
        scales, clusters = training.point.likelihood.scales, _clusters(before, training)
        run = partial(training.problem.bootstrap, training.settings, before.params, scales)
        if clusters is not None:
            run = partial(run, clusters=clusters)
        remedy = "leave person out so that situations are resampled"
        return Resampling(training.data._weights, clusters, "people", remedy, run)

    def _has_other_data(self, other: Self) -> bool:
        ours, theirs = self._record.sample, other._record.sample
        has_other_columns = ours and theirs and ours.differs_from(theirs)
        has_other_indicators = self._description.indicators != other._description.indicators
        has_other_choices = not np.isclose(self.llnull, other.llnull)
        return bool(has_other_columns or has_other_indicators or has_other_choices)

    @property
    def _is_weighted(self) -> bool:
        return self._record.source.get("weight") is not None

    @property
    def _n_classes(self) -> int:
        return len(class_labels(self))

    @property
    def _size_rows(self) -> dict[str, str]:
        return {
            "McFadden's rho-squared": f"{self.prsquared:.4f}",
            "Choice situations": str(self.nobs),
        }

    @cached_property
    def _description(self) -> Description:
        source = self._record.source
        kinds = (kind for role, kind in ANSWER_KINDS.items() if source.get(role) is not None)
        return self._model.describe(next(kinds, "choice"))

    @cached_property
    def _derived_estimates(self) -> list[tuple[list[str], np.ndarray, np.ndarray]]:
        """The names, values and delta-method standard errors of the model's derived rows."""
        return [
            (rows.names, *delta_method(rows.function, *self._record.subset(rows.positions)))
            for rows in self._description.derived_rows
        ]

    def _goes_by_label(self, alt: Hashable) -> bool:
        """Return whether the model tells alternatives apart by their labels in the column `alt`."""
        return bool(self._description.named_alternatives) or alt in self._model.inputs


def training_of(fit: ChoiceEstimates, wanted: str) -> Training:
    """Return what a fit was made from, or raise an error that says that `wanted` needs it."""
    if fit._training is None:
        raise InputError(f"a loaded fit holds no training data; fit again to get {wanted}")
    return fit._training


def tastes_of(fit: ChoiceEstimates, wanted: str) -> Tastes:
    """Return a fit's tastes, or raise an error that says that its model has no `wanted`."""
    if fit._tastes is None:
        raise InputError(
            f"this kind of model ({fit._description.title}) does not define {wanted}; its "
            "estimates and forecasts, such as shares and elasticities, are available"
        )
    return fit._tastes


def class_labels(fit: ChoiceEstimates) -> list[str]:
    """Return the labels of the latent classes, or none if the model has no classes."""
    classes = [] if fit._tastes is None else fit._tastes.classes
    return [each.label for each in classes if each.label]


def record_of_class(fit: ChoiceEstimates, number: int) -> Record:
    """Return the record in which every latent class has the parameters of this one.

    Any figure for the whole population is then that class's.
    """
    classes, record = tastes_of(fit, "latent classes").classes, fit._record
    sources = np.arange(len(record.params))
    for each in classes:
        sources[each.positions] = classes[number].positions
    params, covariance = record.subset(sources)
    return replace(record, params=params, covariance=covariance)


def _clusters(record: Record, training: Training) -> np.ndarray | None:
    """Return each person's cluster as a number from zero, if the fit's errors are clustered."""
    if record.cov_type != "cluster":
        return None
    options = record.provenance["options"]["cov_kwds"]
    return check_covariance("cluster", options, training.data._grouping).clusters
