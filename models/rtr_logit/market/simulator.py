"""`Market`: a fit applied to a table of products."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, listing, note, show
from adaptive_rtr.likelihood.problem import MOST_DRAWS
from adaptive_rtr.results.inference import critical_value, share_intervals

from ..data.choices import ChoiceData
from ..output import conjoint_plots
from ..results.estimates import ChoiceEstimates, class_labels, record_of_class
from ..results.prediction import forecast_data
from ..results.scenario_checks import scenario_warnings, value_warnings, warn
from . import price_checks, pricing
from .products import check_attribute, check_labels, levels_of, read_products
from .respondents import Respondents, Variants
from .shares import ShareEstimate, ShareSimulator

#: The values on a curve over a number, by default. More are smoother, and slower.
CURVE_POINTS = 11


class Market:
    """A market of products, as `MixedLogitResults.market` returns it.

    Shares are shares of preference: each respondent's choice probabilities, averaged with their
    weights. Intervals are for the population from which the respondents come. They cover the
    uncertainty of the estimates and the sampling of the respondents, and assume the model.

    Attributes
    ----------
    products : DataFrame
        The products' attributes that the model reads, with None if it was added.

    Examples
    --------
    >>> import pandas as pd
    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> fit = MixedLogit("gc + ttme", data).fit()
    >>> market = fit.market(pd.DataFrame({"gc": [90, 60], "ttme": [10, 40]}, ["ours", "rival"]))
    >>> market.shares()["share"].round(2).to_dict()
    {'ours': 0.52, 'rival': 0.48}
    >>> market.optimize("gc", costs={"ours": 40})["price"].round().to_dict()
    {'ours': 175.0}
    """

    def __init__(
        self,
        fit: ChoiceEstimates,
        products: pd.DataFrame,
        conditional: bool,
        data: ChoiceData | None,
        draws: int | None,
    ) -> None:
        model, offered = fit._model, read_products(fit, products)
        survey = None if data is None and fit._training is None else forecast_data(fit, data)
        traits = [name for name in model.inputs if name not in offered.table.frame]
        respondents = Respondents.of(survey, traits)
        conditional = bool(conditional and model.individual_names)
        if conditional and (survey is None or survey._grouping.chosen is None):
            note(
                "the market has the population's tastes; for the respondents' own, give their data"
            )
            conditional = False
        draws = None if draws is None else checks.whole("draws", draws, 1, MOST_DRAWS)
        self._fit, self._products = fit, offered
        self._simulator = ShareSimulator(
            model, fit._record, offered, respondents, conditional, draws
        )

        # A first forecast finds unknown levels and missing values.
        one_person = respondents.first().choice_data(offered)
        model.forecast(one_person, None, fit._record.params, 1).probabilities(fit._record.params)
        if not fit.converged:
            warn("this fit did not converge; do not rely on its market")
        if fit._goes_by_label(offered.table.alt):
            doubts = list(scenario_warnings(fit, one_person))
        else:
            doubts = list(value_warnings(fit, offered.table))
        for text in doubts:
            warn(text)

    @property
    def products(self) -> pd.DataFrame:
        """The products' attributes that the model reads, with None if it was added."""
        return self._products.table.frame[self._products.attributes].copy()

    def __repr__(self) -> str:
        return f"<Market of {listing(self._products.names)}>"

    def shares(self, by: Hashable | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each product's share, overall or in each segment.

        Parameters
        ----------
        by : column name, optional
            A column of the data that has one value for each person. In a model with latent
            classes, "class" gives the shares within each of those.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each product or, with `by`, for each segment and product. `share` has the
            standard error `se`, and an interval from `lower` to `upper` that is symmetric in the
            log-odds.
        """
        critical_value(alpha)
        names = self._products.names
        if by is None:
            return _share_table(*self._simulator.estimate().shares(), alpha, names)
        segments, estimates = self._segments(by)
        tables = [_share_table(*each.shares(), alpha, names) for each in estimates]
        return pd.concat(tables, keys=segments, names=[by, "product"])

    def curve(
        self,
        product: Hashable,
        attribute: str,
        values: Iterable[Any] | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return a product's share at other values of one attribute, with all else as it is.

        Parameters
        ----------
        product : label
            The product's name.
        attribute : str
            One of its columns.
        values : list, optional
            By default a category's levels, or 11 values over a number's range in the fit's data.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each value, with the columns of `shares`.
        """
        critical_value(alpha)
        row, table = self._products.position(product), self._products.table
        check_attribute(self._fit, self._products, attribute)
        index = pd.Index(self._curve_values(attribute, values), name=attribute)
        self._check_values(row, attribute, index)
        variants = Variants.of(table, attribute, row, index)
        with _trying(attribute, index):
            shares, errors = self._simulator.estimate(variants).shares()
        own = slice(row, None, len(table))
        return _share_table(shares[own], errors[own], alpha, index)

    def plot_curve(
        self,
        product: Hashable,
        attribute: str,
        values: Iterable[Any] | None = None,
        *,
        alpha: float = 0.05,
        figure: Any = None,
    ) -> Any:
        """Plot `curve`, with its interval.

        Parameters
        ----------
        product : label
            The product's name.
        attribute : str
            One of its columns.
        values : list, optional
            By default a category's levels, or 11 values over a number's range in the fit's data.
        alpha : float, default 0.05
            One minus the confidence level.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        curve = self.curve(product, attribute, values, alpha=alpha)
        is_number = attribute not in self._fit._model.categories and curve.index.dtype.kind in "iuf"
        return conjoint_plots.plot_curve(curve, str(product), is_number, alpha, figure)

    def optimize(
        self,
        price: str,
        *,
        costs: Mapping[Any, float],
        bounds: Any = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the prices that maximize the expected profit of some products together.

        The other products keep their prices. A price that is a category is chosen among its levels.

        Parameters
        ----------
        price : str
            The attribute that is the price.
        costs : dict
            For each product to price, the cost of one unit, in the units of the price.
        bounds : pair or dict of pairs, optional
            The lowest and highest price, for all the products or by product. By default, and for
            an end that is None, those that the survey tested. If each brand, say, had prices of
            its own, they are those of the product's brand.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each product in `costs`. `price` has the standard error `se` and an interval
            from `lower` to `upper`, which stays within the bounds. `at_edge` says whether it is on
            one. `share` and `profit` are the product's at those prices, each with an interval.
            Profit is for each customer in the market, whether or not they buy.

        Warns
        -----
        FitWarning
            If a price is on a bound, outside those tested, or below its cost; if over 1% of the
            respondents like higher prices; or if the search did not converge.
        """
        z, products = critical_value(alpha), self._products
        check_attribute(self._fit, products, price)
        profit = pricing.Profit(self._simulator, price, *price_checks.read_costs(products, costs))
        levels, tested = price_checks.tested_prices(self._fit, profit)
        low, high = price_checks.read_bounds(profit, bounds, tested)
        if levels is None:
            with _trying(price, [low.min(), high.max()]):
                best = pricing.best_between(profit, low, high, z)
        else:
            allowed = [
                levels[(a <= levels) & (levels <= b)] for a, b in zip(low, high, strict=True)
            ]
            if not all(map(len, allowed)):
                raise InputError(
                    f"{show(price)} has only the levels {listing(levels)}; widen bounds"
                )
            best = pricing.best_among(profit, allowed, z)
            low, high = np.transpose([own[[0, -1]] for own in allowed])
        for text in (
            *price_checks.answer_warnings(profit, best, levels, tested),
            *price_checks.wrong_sign(profit, self._fit._tastes, low, high),
        ):
            warn(text)

        share, error = self._simulator.estimate(profit.variants(best.price[None])).shares()
        shares = _share_table(share, error, alpha, products.names).iloc[profit.rows]
        margin = best.price - profit.costs
        ends = np.sort(shares[["lower", "upper"]].to_numpy() * margin[:, None], axis=1)
        columns = {"price": best.price, "se": best.se, "lower": best.lower, "upper": best.upper}
        return pd.DataFrame(columns, shares.index).assign(
            at_edge=best.edge != 0,
            share=shares.share,
            share_lower=shares.lower,
            share_upper=shares.upper,
            profit=shares.share * margin,
            profit_lower=ends[:, 0],
            profit_upper=ends[:, 1],
        )

    def _segments(self, by: Hashable) -> tuple[Iterable[Any], list[ShareEstimate]]:
        simulator, classes = self._simulator, class_labels(self._fit)
        if not isinstance(by, Hashable):
            raise InputError(f"by takes one column, not {show(by)}; combine them in a new one")
        if by in self._products.attributes:
            raise InputError(f"products sets {show(by)} for everybody, so it makes no segments")
        if by == "class" and classes:
            membership = simulator.class_probabilities().T[:, None]
            return classes, [
                replace(simulator, record=record_of_class(self._fit, c)).by_segment(csr_array(own))[
                    0
                ]
                for c, own in enumerate(membership)
            ]
        codes, segments = simulator.respondents.segments(by)
        people = np.arange(len(codes))
        return segments, simulator.by_segment(csr_array((np.ones(len(codes)), (codes, people))))

    def _curve_values(self, attribute: str, values: Any) -> list[Any]:
        if values is not None:
            is_list = isinstance(values, Iterable) and not isinstance(values, str)
            if not (given := list(values) if is_list else []):
                raise InputError(f"values must be a list like [2, 3, 4], not {show(values)}")
            return given
        sample = self._fit._record.sample
        if levels := levels_of(self._fit, attribute):
            return levels
        if sample is None or attribute not in sample.ranges:
            raise InputError(f"the fit does not say what values {show(attribute)} had; give values")
        if (
            sample.ranges[attribute] == (0, 1)
            and self.products[attribute].dropna().isin([0, 1]).all()
        ):
            return [0, 1]  # a dummy variable
        return np.linspace(*sample.ranges[attribute], CURVE_POINTS).round(12).tolist()

    def _check_values(self, row: int, attribute: str, values: pd.Index) -> None:
        """Raise unless a product can have these values, and warn of any far from the data."""
        table = self._products.table
        changed = replace(
            table, frame=table.frame.iloc[[row] * len(values)].assign(**{attribute: values})
        )
        check_labels(self._fit, changed)
        for text in value_warnings(self._fit, changed):
            warn(text)


@contextmanager
def _trying(attribute: str, values: Iterable[Any]) -> Iterator[None]:
    """Say of an error in a forecast that it arose at other values than the products' own."""
    try:
        yield
    except InputError as error:
        raise InputError(f"with {show(attribute)} at {listing(values)}: {error}") from None


def _share_table(share: np.ndarray, error: np.ndarray, alpha: float, index: Any) -> pd.DataFrame:
    return pd.DataFrame({"share": share} | share_intervals(share, error, alpha), index)
