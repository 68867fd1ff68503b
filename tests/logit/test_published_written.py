"""The model files of `case_studies/written_models`, against the results of other programs."""

import pytest

from case_studies.written_models.cases import LONGEST, NAMES, Case

from ..reference import reference_file


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if name != LONGEST])
def test_a_model_file_reaches_the_published_estimates(name):
    reference_file("README.md")  # without that folder, the data would be downloaded
    case = Case(name)
    fit = case.fit()
    assert fit.converged and case.distances(fit).abs().max() < 0.25
