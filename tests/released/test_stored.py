"""The files that release af446a7 wrote open whole. `runs.py` states the runs behind them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from rtr_logit import load
from rtr_logit.results import prediction

from . import runs

STORED = Path(__file__).parent / "af446a7" / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")


def copy_of(name, folder):
    return shutil.copy(STORED / f"checkpoint_{name}.json", folder)


@pytest.mark.parametrize("name", runs.FITS)
def test_a_saved_fit_gives_the_figures_that_it_gave(name, monkeypatch):
    """The stored standard errors of shares are from finite differences, and have their truncation
    error. Those differences must give them still, and exact derivatives nearly so."""
    fit, data = load(STORED / f"fit_{name}.json"), runs.FITS[name]()[1]
    exact = runs.figures(fit, data)
    monkeypatch.setattr(prediction, "ExactForecast", type("Nothing", (), {}))
    found = runs.figures(fit, data)
    for method, table in json.loads((STORED / "figures.json").read_text())[name].items():
        for column, values in table.items():
            np.testing.assert_allclose(found[method][column], values, rtol=1e-6, atol=1e-12)
            np.testing.assert_allclose(exact[method][column], values, rtol=1e-5, atol=1e-12)


@pytest.mark.parametrize("name", runs.FITS)
def test_a_saved_fit_loses_nothing_when_saved_again(name, tmp_path):
    load(original := STORED / f"fit_{name}.json").save(again := tmp_path / "fit.json")
    assert json.loads(again.read_bytes()) == json.loads(original.read_bytes())


@pytest.mark.parametrize("name", runs.FIT_CHECKPOINTS)
def test_a_fit_resumes(name, tmp_path):
    (fit, iterations), path = runs.FIT_CHECKPOINTS[name], copy_of(name, tmp_path)
    assert len(fit(checkpoint=path, maxiter=1).history) == iterations
    resumed, fresh = fit(checkpoint=path), fit()
    assert resumed.converged and ((resumed.params - fresh.params).abs() < 0.2 * fresh.bse).all()


def test_a_mean_resumes(tmp_path):
    sizes = []
    resumed, fresh = runs.mean(sizes.append, checkpoint=copy_of("mean", tmp_path)), []
    np.testing.assert_allclose(resumed.x, runs.mean(fresh.append).x, atol=1e-3)
    assert sum(sizes) < sum(fresh)


def test_a_black_box_resumes(tmp_path):
    calls = []
    resumed = runs.black_box(calls.append, checkpoint=copy_of("black_box", tmp_path), budget=400)
    assert len(calls) == resumed.nfev - 100
    np.testing.assert_allclose(resumed.x, [1, -2], atol=0.05)
