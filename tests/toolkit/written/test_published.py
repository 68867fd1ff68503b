"""The case study's models, traced, against published results and the built-in kernel."""

import json

import pandas as pd
import pytest

from case_studies.own_likelihoods import beside_built_in, cases, with_densities

from ...reference import reference_file
from .common import untraceable

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")
CASES = cases.CASES | with_densities.CASES


def assert_reaches_published(name, case):
    """Fit a case, check it against its source, and return the fit."""
    file = "families" if name in cases.CASES else "written"
    published = json.loads(reference_file(f"reference/{file}.json").read_text())["cases"][name]
    fit = case.fit(n_jobs=1)
    errors = pd.Series(published["bse"])  # some sources give none for standard deviations
    distances = (fit.params - pd.Series(published["params"])) / errors.combine_first(fit.bse)
    assert fit.converged
    assert (distances.abs() < 0.2).all()
    assert ((fit.bse[errors.index] / errors - 1).abs() < 0.1).all()
    assert fit.llf == pytest.approx(
        published.get("loglik_recomputed", published["loglik"]), abs=0.75
    )
    return fit


@pytest.mark.parametrize("name", CASES)
def test_a_published_model_is_traced_and_reaches_its_result(name):
    assert assert_reaches_published(name, CASES[name]).derivatives == "exact"


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.slow] * ("hybrid" in name)) for name in cases.CASES],
)
def test_it_does_so_by_differences_too(name):
    case = cases.CASES[name]
    assert_reaches_published(name, case._replace(loglike=untraceable(case.loglike)))


def test_electricity_in_numpy_is_the_built_in_model():
    reference_file("data/electricity.csv")
    case, study = beside_built_in.pairs()["electricity"]
    fit, built_in = case.fit(), study.fit()
    assert fit.converged
    assert ((fit.params - built_in.params).abs() < 0.2 * built_in.bse).all()
    assert ((fit.bse / built_in.bse - 1).abs() < 0.1).all()
    assert fit.draws < 2 * built_in.draws
