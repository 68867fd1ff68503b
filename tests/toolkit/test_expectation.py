import numpy as np

import adaptive_rtr as ar


def test_minimizer_of_a_lognormal_mean_matches_its_closed_form():
    def fun(x, draws):
        grown = np.exp(x + draws)
        return (grown - x).sum(axis=1), grown - 1

    result = ar.minimize_expectation(
        fun,
        [2.0, -3.0],
        lambda rng, n: rng.normal(size=(n, 2)),
        jac=True,
        hess=lambda x, draws: np.diag(np.exp(x + draws).mean(axis=0)),
    )
    assert result.success
    assert np.all(np.abs(result.x + 0.5) < 4 * result.x_se)
    assert result.history.n_samples.nunique() > 2
