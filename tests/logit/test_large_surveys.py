"""Early steps on a subsample of the people change a fit's path, and not its answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import adaptive_rtr as ar
from adaptive_rtr.errors import label
from adaptive_rtr.likelihood import group_subsample
from adaptive_rtr.likelihood.simulation import Simulation
from adaptive_rtr.tables.frames import labels
from rtr_logit import MixedLogit

from .surveys import assert_same_fit, long, quiet_fit, survey

FRAME = survey(9000, 2)


def model(frame=FRAME, formula="price + time", weight=None, **options):
    return MixedLogit(formula, long(frame, weight=weight), **options)


def fit_without_subsampling(model, monkeypatch):
    monkeypatch.setattr(group_subsample, "MOST_SHARE", 0)
    fit = model.fit()
    assert "share_of_data" not in fit.history
    return fit


@pytest.mark.parametrize("random", [None, {"time": "normal"}])
def test_the_answer_is_that_of_a_fit_without_subsampling(random, monkeypatch):
    fit = model(random=random, weight="weight").fit()
    shares = fit.history.share_of_data
    assert shares.iloc[0] <= 1 / 8 and shares.is_monotonic_increasing and shares.iloc[-1] == 1
    assert_same_fit(fit, model(FRAME[::-1], random=random, weight="weight").fit(n_jobs=1))
    whole = fit_without_subsampling(model(random=random, weight="weight"), monkeypatch)
    error = np.hypot(fit.simulation_se, whole.simulation_se)
    assert ((fit.params - whole.params).abs() <= 4 * error + 1e-6).all()
    np.testing.assert_allclose(fit.bse, whole.bse, rtol=0.03)
    assert (np.hypot(fit.simulation_se, fit.simulation_bias) <= 0.05 * fit.bse).all()


def test_the_first_steps_on_everyone_take_the_subsamples_hessian(monkeypatch):
    measured, curvature = [], Simulation.curvature

    def recorded(simulation, parameters, *arguments, **options):
        if simulation.likelihood.kernel.dimensions and not simulation.subsamples_groups:
            measured.append(parameters)
        return curvature(simulation, parameters, *arguments, **options)

    monkeypatch.setattr(Simulation, "curvature", recorded)
    fit = model(random={"time": "normal"}).fit()
    assert fit.converged and fit.history.query("share_of_data == 1").accepted.any()
    # The answer has a Hessian of its own, and none was spent a standard error or more from it.
    assert measured and (np.abs(measured - fit.params.to_numpy()) < fit.bse.to_numpy()).all()


def test_a_fit_that_is_cut_short_still_reports_on_everyone():
    mixed = model(random={"time": "normal"})
    fit = quiet_fit(mixed, maxiter=1, start={"price": 2})
    assert not fit.converged and fit.history.share_of_data.iloc[-1] < 1
    assert fit.llf == pytest.approx(mixed.loglike(fit.params, draws=128), rel=1e-3)


def test_no_step_is_taken_on_a_subsample_that_lacks_a_column(monkeypatch):
    frame = FRAME.assign(rare=(FRAME.id % 600 == 0) * FRAME.comfort)
    fit = model(frame, "price + time + rare").fit()
    assert (fit.history.share_of_data[fit.history.accepted] == 1).all()
    whole = fit_without_subsampling(model(frame, "price + time + rare"), monkeypatch)
    np.testing.assert_allclose(fit.params, whole.params, rtol=1e-6)


def test_a_subsamples_optimum_that_is_infeasible_for_other_groups():
    """The rate must be positive in every row, and one row has a far lower x than the rest."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 20_000)
    table = pd.DataFrame({"x": x, "y": rng.poisson(1 + 2 * x)})
    table.loc[np.argmax(pd.util.hash_array(np.arange(len(x))))] = -1, 1

    def loglike(params, rows, z):
        rate = params["a"] + params["b"] * rows["x"]
        return rows["y"] * np.log(rate) - rate

    fit = ar.fit_likelihood(loglike, {"a": 2, "b": 0}, table)
    rate = fit.params["a"] + fit.params["b"] * table.x
    score = (table.y / rate - 1) @ sm.add_constant(table.x)
    assert fit.converged and (np.abs(fit.cov_params() @ score.to_numpy()) < 0.01 * fit.bse).all()


@pytest.mark.parametrize(
    "values",
    [[3, -7], [3.0, 2.0**60], [3.0, -0.0], [0.5, 2.0], ["a", "1"], ["a", 1.0], [True, False]],
)
def test_labels_in_bulk_are_the_same_as_one_by_one(values):
    assert list(labels(pd.Index(values))) == [label(each) for each in values]
