import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

import adaptive_rtr as ar


@pytest.mark.parametrize("rule", ["retrospective", "classical"])
def test_rosenbrock(rule):
    result = ar.minimize(rosen, [-1.2, 1], jac=rosen_der, hess=rosen_hess, radius_rule=rule)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
