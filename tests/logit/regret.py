"""Random regret minimization (Chorus 2010), as an example of a choice model that is no logit.

It implements `rtr_logit.protocols` in NumPy, uses nothing from `spec/` or `kernel/`, and has no
analyses of tastes. An alternative i has the regret Σ_j≠i Σ_k log(1 + exp(β_k (x_jk − x_ik))), and
its probability is proportional to exp(−regret). Every situation must have the same number of
alternatives.

It is not part of the product, so `test_protocols.py` registers its reader for the test that loads a
fit. A real model has entries in `saved_models.READERS` and, for model files, `MODEL_CLASSES`.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, log_softmax

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.likelihood.checkpoint import fingerprint
from adaptive_rtr.likelihood.cholesky import CholeskyLayout
from adaptive_rtr.likelihood.context import open_context
from adaptive_rtr.likelihood.diagnostics import diagnostics
from adaptive_rtr.likelihood.groups import Groups
from adaptive_rtr.likelihood.kernel import Curvature, Sums
from adaptive_rtr.likelihood.problem import Likelihood
from adaptive_rtr.likelihood.run import maximize
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.results.json_values import from_json
from adaptive_rtr.results.resampling import Replicate
from rtr_logit import InputError
from rtr_logit.base_model import BaseModel
from rtr_logit.protocols.description import Description
from rtr_logit.protocols.model import Posterior
from rtr_logit.protocols.problem import DATA_CHECKSUM, Fold

KIND = "random regret"


def attribute_differences(table, attributes, n_situations):
    """Return x_jk − x_ik as situations × i × j × k."""
    x = np.column_stack([table.numbers(name) for name in attributes])
    x = x.reshape(n_situations, -1, len(attributes))
    return x[:, None] - x[:, :, None]


def log_probabilities(differences, params):
    """Return situations × alternatives. The term j = i is the same constant in every regret."""
    return log_softmax(-np.logaddexp(0, differences * params).sum(axis=(2, 3)), axis=1)


# The model and its forecasts


@dataclass(frozen=True)
class RegretForecast:
    """The `Forecast` protocol. Nothing is random, so past choices reveal nothing."""

    attributes: list
    data: object

    def probabilities(self, params, table=None):
        table = self.data._grouping.table if table is None else table
        differences = attribute_differences(table, self.attributes, self.data.n_situations)
        return np.exp(log_probabilities(differences, params)).ravel()

    def posterior(self, params):
        nothing = np.zeros((self.data.n_people, 0))
        return Posterior(np.ones((self.data.n_people, 1)), nothing, nothing)


@dataclass(frozen=True)
class RegretModel:
    """The `Model` protocol: the model apart from any data."""

    inputs: list
    individual_names = ()
    categories = frozenset()
    price = None

    @property
    def parameter_names(self):
        return [f"regret.{name}" for name in self.inputs]

    def check_price(self, price):
        raise InputError("regret has no value in money")

    def data_warnings(self, grouping):
        return []

    def forecast(self, data, past, estimates, draws):
        return RegretForecast(self.inputs, data)

    def surplus_change(self, before, after, price, estimates):
        raise InputError("regret has no value in money")

    def describe(self, answers):
        return Description(
            "Random regret model",
            terms={"Regret in": ", ".join(self.inputs)},
            notes=["A negative parameter means that people regret having more."],
            methods=["People minimize their anticipated regret."],
        )

    def saved(self):
        return {"kind": KIND, "attributes": self.inputs}


def read_regret(document, estimates):
    """Rebuild the model of a saved fit. It has no tastes."""
    return RegretModel(from_json(document["model"]["attributes"], list[str])), None


# Its likelihood, as a kernel of the engine


@dataclass(frozen=True, eq=False)
class RegretData:
    """The kernel's arrays. Each of the engine's groups is a person."""

    groups: Groups
    #: For each situation.
    person: np.ndarray
    differences: np.ndarray
    chosen: np.ndarray

    def of(self, people):
        kept = np.isin(self.person, people)
        person = np.searchsorted(people, self.person[kept])
        return RegretData(self.groups.of(people), person, self.differences[kept], self.chosen[kept])


@dataclass(frozen=True)
class RegretKernel:
    """The engine's `Kernel`: each person's log-likelihood and its derivatives, without draws."""

    data: RegretData
    dimensions = 0

    def on(self, data):
        return RegretKernel(data)

    def cost(self, order):
        return 100.0 * self.data.groups.sizes

    def sums(self, parameters, groups, draws, order):
        data = self.data.of(groups)
        logs = log_probabilities(data.differences, parameters)
        gradients = -(data.differences * expit(data.differences * parameters)).sum(axis=2)
        residuals = np.eye(logs.shape[1])[data.chosen] - np.exp(logs)
        scores = np.zeros((len(groups), len(parameters)))
        np.add.at(scores, data.person, np.einsum("si,sik->sk", residuals, gradients))
        loglikes = np.bincount(data.person, logs[np.arange(len(logs)), data.chosen])
        return Sums.exact(loglikes, scores)

    def curvature(self, parameters, groups, draws, request):
        def gradient(at):
            return request.weights[groups] @ self.sums(at, groups, draws, 1).score

        steps = 1e-5 * np.eye(len(parameters))
        rows = np.array([gradient(parameters + h) - gradient(parameters - h) for h in steps]) / 2e-5
        errors = np.zeros((0, *rows.shape))  # without draws there is no simulation error
        return self.sums(parameters, groups, draws, 1), Curvature((rows + rows.T) / 2, errors)


# Its estimation


@dataclass(frozen=True)
class RegretProblem:
    """The `EstimationProblem` protocol: the model with its data and weights."""

    model: RegretModel
    data: RegretData
    weights: np.ndarray

    @property
    def identity(self):
        return {DATA_CHECKSUM: fingerprint(self.data.differences, self.data.chosen, self.weights)}

    @property
    def null_loglike(self):
        return -float(self.weights[self.data.person].sum() * np.log(self.data.differences.shape[1]))

    def start_values(self, start):
        names = self.model.parameter_names
        return {names.index(name): value for name, value in dict(start or {}).items()}

    def parameter_vector(self, params):
        return np.array([params[name] for name in self.model.parameter_names])

    def estimate(self, settings, start, n_starts, context):
        size = len(self.model.inputs)
        bounds = Box(np.full(size, -np.inf), np.full(size, np.inf))
        # The engine asks which parameters are entries of a Cholesky factor. Here none is.
        no_draw, never = np.full(size, -1), np.zeros(size, dtype=bool)
        no_factor = CholeskyLayout(bounds, 0, no_draw, no_draw, never, never)
        weights = self.weights / self.weights.mean()
        likelihood = Likelihood(RegretKernel(self.data), weights, bounds, np.ones(size), no_factor)
        x0 = np.array([start.get(position, 0.0) for position in range(size)])
        run = maximize(likelihood, settings, x0, context)
        return [Outcome(run, diagnostics(run, settings))]

    def fit_measures(self, estimates):
        logs = log_probabilities(self.data.differences, estimates)
        return {"Root likelihood": np.exp(logs[np.arange(len(logs)), self.data.chosen].mean())}

    def tastes(self, estimates, population, in_group=None):
        return None

    def loglike(self, params, draws, sampling, seed, threads):
        everyone = np.arange(len(self.weights))
        return float(self.weights @ RegretKernel(self.data).sums(params, everyone, None, 0).loglike)

    def simulate(self, grouping, params, seed):
        logs = log_probabilities(self.data.differences, params)
        utility = logs + np.random.default_rng([seed, 1]).gumbel(size=logs.shape)
        return 1 * (utility == utility.max(axis=1, keepdims=True)).ravel(), None, {}

    def bootstrap(self, settings, estimates, scales, count, seed, n_jobs, progress, clusters=None):
        unit = np.arange(len(self.weights)) if clusters is None else clusters
        units = unit.max() + 1
        resamples = np.random.default_rng(seed).multinomial(units, [1 / units] * units, count)
        return [self._refit(times[unit], settings) for times in resamples]

    def cross_validate(self, grouping, settings, count, n_starts, n_jobs, progress):
        folds = []
        for number in range(count):
            held_out = np.arange(len(self.weights)) % count == number
            fit = self._refit(~held_out, settings)
            test_set = replace(self, weights=self.weights * held_out)
            probabilities = np.exp(log_probabilities(self.data.differences, fit.params))
            probabilities[~held_out[self.data.person]] = 0
            llf = test_set.loglike(fit.params, 1, "auto", 0, 1)
            folds.append(Fold(held_out, fit, llf, probabilities.ravel()))
        return folds

    def by_number_of_classes(self):
        return [self]

    def _refit(self, times, settings):
        """Fit with each person counted so many times."""
        problem = replace(self, weights=self.weights * times)
        with open_context(1, False, None, shared=[]) as context:
            (outcome,) = problem.estimate(settings, {}, None, context)
        return Replicate(outcome.run.point.parameters, None if outcome.converged else "no maximum")


class RandomRegret(BaseModel):
    """The public class."""

    def __init__(self, attributes, data):
        grouping, starts = data._grouping, data._grouping.first_row[:-1]
        sizes = np.diff(grouping.first_situation)
        choices = RegretData(
            Groups(pd.util.hash_array(grouping.seed_labels), grouping.input_order, sizes),
            person=grouping.person_of_row[starts],
            differences=attribute_differences(grouping.table, attributes, data.n_situations),
            chosen=grouping.chosen - starts,
        )
        super().__init__(data, RegretProblem(RegretModel(attributes), choices, data._weights))
