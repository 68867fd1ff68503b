"""`MixedLogitResults`: a fit with its summary, plots, report and saved form."""

from typing import Any

import pandas as pd

from adaptive_rtr.core.paths import PathLike, check_ending, write_atomically
from adaptive_rtr.results.summary import Summary

from .data.choices import ChoiceData
from .market.simulator import Market
from .output import plots
from .output.report import render_report
from .output.summary import summarize
from .results import storage
from .results.fit import Fit


class MixedLogitResults(Fit):
    """A fitted choice model, as `MixedLogit.fit`, `ChoiceModel.fit` and `load` return it.

    Estimates have the names that statsmodels uses. Methods that take `data` default to the
    training data, which a loaded fit does not have. A fit never changes: `bootstrap` and
    `with_covariance` return a new one.

    - Estimates: `summary`, `table`, `conf_int`, `cov_params`, `t_test`, `wald_test`,
      `delta_method`, `with_covariance` and `bootstrap`.
    - Forecasts: `predict`, `predict_intervals`, `shares`, `elasticities`, `marginal_effects`,
      `welfare`, `market`, `score`, `conditional_means`, `conditional_sds` and `conditional_tastes`.
    - Tastes: `distributions`, `correlations`, `wtp`, `part_worths`, `importance`, `class_shares`
      and `class_probabilities`.
    - Output: `plot_estimates`, `plot_tastes`, `report` and `save`.

    Attributes
    ----------
    params : Series
        The estimates, by name.
    bse : Series
        Their standard errors: zero for a fixed parameter, and NaN for one on a bound.
    tvalues, pvalues : Series
        Their z statistics against zero, and two-sided p-values.
    simulation_se, simulation_bias : Series
        The standard deviation and the bias that the draws add to each estimate.
    llf : float
        The simulated log-likelihood.
    llf_simulation_se, llf_bias : float
        The standard deviation and the bias that the draws add to it.
    llf_by_person : Series
        Each person's log-likelihood, before weighting.
    llnull : float
        The log-likelihood when all alternatives are equally likely.
    prsquared, aic, bic : float
        McFadden's ρ², and the information criteria.
    nobs, n_people, df_model : int
        The numbers of choice situations, of people, and of parameters that are not fixed.
    converged : bool
        Whether a maximum was found, to the accuracy asked for.
    warnings : list of str
        The text of each `FitWarning`.
    draws : int
        The draws per person at the end, on average; zero if the model needs none.
    cov_type : str
        The estimator of the covariance behind `bse`.
    history : DataFrame
        A row for each iteration of the trust-region method.
    optima : DataFrame
        The distinct optima that the starts reached, best first.
    replicates : DataFrame
        After `bootstrap`, the estimates in each replicate.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> fit = MixedLogit("C(mode) + gc + ttme", data).fit()
    >>> fit.shares()["share"].round(2).tolist()
    [0.28, 0.3, 0.14, 0.28]
    >>> print(round(fit.wtp("gc").loc["ttme", "estimate"], 1))
    -6.2
    """

    def summary(self) -> Summary:
        """Return the estimates and the measures of fit, with notes and warnings.

        Returns
        -------
        Summary
            It prints in 80 columns, and shows as tables in a notebook. Its methods `as_text`,
            `as_html`, `as_csv` and `as_latex` return text.
        """
        return summarize(self)

    def market(
        self,
        products: pd.DataFrame,
        *,
        conditional: bool = True,
        data: ChoiceData | None = None,
        draws: int | None = None,
    ) -> Market:
        """Return a market simulator, for shares, curves over an attribute, and the best prices.

        Parameters
        ----------
        products : DataFrame
            A row for each product, named by the index, and a column for each attribute. If the
            model goes by the alternatives' labels, they are in a column named as in the fit's
            data, or else are the products' names. None is added if the fit had an opt-out.
        conditional : bool, default True
            Whether each respondent has their own tastes, given their choices, or the population's.
        data : ChoiceData, optional
            The respondents, with their choices, weights and characteristics. By default the
            training data. Without any, a loaded fit uses the population's tastes, and says so.
        draws : int, optional
            The number of draws for each person. By default there are enough for a share's
            simulation error to be about 0.001 or less.

        Returns
        -------
        Market
            It has the methods `shares`, `curve`, `plot_curve` and `optimize`.

        Raises
        ------
        InputError
            If a product lacks an attribute, or has a level that the fit never saw. The message
            names its row.
        """
        return Market(self, products, conditional, data, draws)

    def plot_estimates(self, *, alpha: float = 0.05, figure: Any = None) -> Any:
        """Plot the estimates with their confidence intervals.

        Parameters of one kind and of about one size share a panel. A Cholesky factor is shown by
        the standard deviations that it implies.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plots.plot_estimates(self, alpha, figure)

    def plot_tastes(self, data: ChoiceData | None = None, *, figure: Any = None) -> Any:
        """Plot each random coefficient's density, over a histogram of people's conditional means.

        Parameters
        ----------
        data : ChoiceData, optional
            The choices behind the conditional means; by default the training data. Without any,
            a loaded fit shows only the densities.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with a panel for each random coefficient.

        Raises
        ------
        InputError
            If the model has no random coefficients.
        """
        return plots.plot_tastes(self, data, figure)

    def report(self, path: PathLike, *, price: str | None = None) -> None:
        """Write a report as one self-contained HTML page.

        It covers convergence, the data, the estimates, tastes, willingness to pay, elasticities, a
        check of the fit, and the methods. What needs data is left out for a loaded fit, and what
        follows from the estimates is left out for a fit that did not converge. Its forecasts take
        fewer draws than `elasticities` and `shares` do, and for a large survey only some of the
        people, so they differ slightly from those.

        Parameters
        ----------
        path : str or path
            The file to write, which must end in .html.
        price : str, optional
            The coefficient for willingness to pay. By default it is the price of a model in
            willingness-to-pay space, or the one coefficient named like price, cost, fare or fee.
        """
        write_atomically(check_ending(path, ".html", "a report"), render_report(self, price))

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, without the training data. `rtr_logit.load` reads it.

        Parameters
        ----------
        path : str or path
            The file to write, which must end in .json.
        """
        write_atomically(check_ending(path, ".json", "a saved fit"), storage.encode(self))


def load(path: PathLike) -> MixedLogitResults:
    """Read a saved fit. Files from earlier releases open too, and no file can run code.

    Parameters
    ----------
    path : str or path
        A file that `MixedLogitResults.save` or `rtr-logit fit --save` wrote.

    Returns
    -------
    MixedLogitResults
        The fit, without its training data. Forecasts therefore need `data`, and `bootstrap`,
        `with_covariance` and `llf_by_person` are not available.

    Raises
    ------
    InputError
        If the file is not a saved fit, is damaged, or comes from a later release.

    Examples
    --------
    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit, load
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> MixedLogit("C(mode) + gc + ttme", data).fit().save("fit.json")
    >>> fit = load("fit.json")
    >>> print(round(fit.llf, 1), len(fit.predict(data)))
    -200.0 840
    """
    return MixedLogitResults(*storage.read(path))
