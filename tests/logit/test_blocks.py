"""A fit in blocks of people, as a large survey's is, against the same fit in one."""

import numpy as np
import pytest

from adaptive_rtr.likelihood.groups import MOST_BLOCKS, Groups
from case_studies.choice_models import simulated
from case_studies.simulated_surveys import conjoint, continuous

from ..toolkit.test_fit_likelihood import fit_panel, poisson
from ..toolkit.written.common import untraceable
from .families import model_of, survey_of
from .surveys import assert_same_fit, quiet_fit

FITS = {
    "correlated": lambda **o: simulated(*conjoint(4, people=150)).fit(**o),
    "many columns": lambda **o: simulated(*continuous(60, 2, people=200, tasks=6)).fit(**o),
    "subsampled": lambda **o: simulated(*continuous(2, 1, people=8500, tasks=2)).fit(**o),
    "classes": lambda **o: quiet_fit(
        model_of("mixed classes", survey_of("mixed classes", 200)), **o
    ),
    "hybrid": lambda **o: quiet_fit(model_of("hybrid"), **o),
    "traced": lambda **o: fit_panel(**o),
    "differenced": lambda **o: fit_panel(untraceable(poisson), **o),
}


@pytest.mark.parametrize("name", FITS)
def test_blocks_change_only_the_draws(name, request):
    whole = FITS[name]()
    request.getfixturevalue("in_blocks")
    split = FITS[name](n_jobs=1)
    assert split.converged and split.llf != whole.llf
    error = np.hypot(whole.simulation_se, split.simulation_se)
    assert (abs(split.params - whole.params) < 4 * error + 0.02 * whole.bse).all()
    np.testing.assert_allclose(split.bse, whole.bse, rtol=0.15)
    assert_same_fit(split, FITS[name](n_jobs=9))


def test_on_the_same_draws_blocks_change_only_the_rounding(request):
    def fit():
        study = simulated(*continuous(3, 2, people=300, tasks=4))
        return study.fit(draws=64, sampling="halton", cov_type="robust")

    whole = fit()
    request.getfixturevalue("in_blocks")
    split = fit()
    for name in ("params", "bse", "simulation_se", "simulation_bias", "llf_by_person", "llf_bias"):
        np.testing.assert_allclose(getattr(split, name), getattr(whole, name), rtol=1e-6)


@pytest.mark.parametrize(
    ("people", "rows", "count"),
    [(10_000, 30, 1), (20_000, 30, 16), (10**6, 30, MOST_BLOCKS), (100, 10**5, 1)],
)
def test_only_many_people_make_blocks(people, rows, count):
    blocks = Groups(np.arange(people), np.arange(people), np.full(people, rows)).blocks
    assert len(blocks) == count and sum(map(len, blocks)) == people
