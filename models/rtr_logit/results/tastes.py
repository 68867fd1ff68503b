"""The third part of a choice model's results: analyses of tastes, which a model may lack."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from adaptive_rtr.errors import InputError

from ..data.choices import ChoiceData
from . import conjoint, taste_tables
from .estimates import ChoiceEstimates, class_labels, tastes_of
from .groups import observations_of, tastes_of_group
from .prediction import forecast_data, scenario_of


class TasteAnalyses(ChoiceEstimates):
    """The public methods that rest on `protocols.tastes.Tastes`."""

    def distributions(self, *, group: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Return the distribution over people of each coefficient that is random or shifted.

        These describe the coefficient itself, whereas the parameters of a lognormal, for one,
        describe its underlying normal.

        Parameters
        ----------
        group : dict, optional
            For a model with `mean_shifts`, the people to describe, like `{"age": 40}`.
            Characteristics that it leaves out are as among the sample's people who match it; a
            loaded fit needs all of them. By default, all the sample's people.

        Returns
        -------
        DataFrame
            A row for each such coefficient, in each latent class. The columns are `distribution`,
            its name; `mean` and `sd`; the quantiles `q05`, `q25`, `median`, `q75` and `q95`; and
            `share_positive`, the share of people for whom it is above zero. With `mean_shifts`,
            `population` says whom the table describes.
        """
        tastes = tastes_of_group(self, group, "distributions of coefficients")
        return taste_tables.distributions(tastes, self._record)

    def correlations(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the standard deviations and correlations that the Cholesky factor implies.

        For a lognormal or censored coefficient, they are those of its underlying normal.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Rows like `sd.time` and `corr.time.price`, for each latent class. The columns are
            `estimate`; `se`, by the delta method; and `lower` and `upper`, the interval, cut off
            at the ends of the possible range. It has no rows unless the model has `correlated`.
        """
        return taste_tables.correlations(tastes_of(self, "correlations"), self._record, alpha)

    def wtp(
        self,
        price: str | None = None,
        *,
        alpha: float = 0.05,
        group: Mapping[str, Any] | None = None,
        data: ChoiceData | None = None,
    ) -> pd.DataFrame:
        """Return the willingness to pay for one more unit of each attribute.

        It is the attribute's marginal utility over that of money, −(∂V/∂x) / (∂V/∂price), through
        every term that holds either. Where each has one linear term, that is −β / β_price.
        Otherwise the ratio is averaged over each person's rows, and then over people.

        Parameters
        ----------
        price : str, optional
            The price's column, or the coefficient of a term that alone holds it. It is required
            unless the model is in willingness-to-pay space.
        alpha : float, default 0.05
            One minus the confidence level.
        group : dict, optional
            The people to describe, like `{"age": 40}`. It may also set attributes, like
            `{"price": 2}`. Characteristics that it leaves out are as among the people who match
            it; without data it needs all of them. By default, all the people.
        data : ChoiceData, optional
            The people and rows to average over; by default the training data. A loaded fit needs
            `data` or `group` where an interaction or a transform makes the ratio depend on them.

        Returns
        -------
        DataFrame
            A row for each other attribute or level, in each latent class. `statistic` is "mean" or,
            where the marginal utility of money can be zero so that no mean exists, "median".
            `estimate` is that statistic over people, and `se`, `lower` and `upper` are its
            uncertainty, by the delta method. It is NaN in a class that ignores the price. The
            quantiles `q05`, `q25`, `median`, `q75` and `q95` show how people differ. Where it
            matters, `population` says whom the table describes.

        Raises
        ------
        InputError
            If the price is a category, is one of several coefficients that act together, or has a
            marginal utility that depends on data that a loaded fit lacks.

        Warns
        -----
        FitWarning
            If an attribute is left out, because its marginal utility is infinite or needs data. A
            loaded fit with no `data` or `group` has a row for each of its coefficients instead.

        References
        ----------
        Daly, A., Hess, S. and Train, K. (2012). Assuring finite moments for willingness to pay in
        random coefficient models. Transportation 39, 19-31.
        """
        tastes, rows = tastes_of(self, "willingness to pay"), observations_of(self, group, data)
        return taste_tables.willingness_to_pay(tastes, self._record, price, rows, alpha)

    def part_worths(self, data: ChoiceData | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the mean utility of each attribute's levels, centred to sum to zero.

        An attribute is a column that differs between alternatives and has a term of its own. Its
        interactions count too, at each person's own values of the other columns. A number with more
        than nine values is shown at its minimum, quartiles and maximum. In willingness-to-pay
        space, part-worths are in units of the price.

        Parameters
        ----------
        data : ChoiceData, optional
            The data whose levels are used. By default the training data, which a loaded fit does
            not have.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed by `attribute` and `level`. `estimate` is the mean over people and classes,
            `se` its standard error by the delta method, and `lower` and `upper` its interval.
        """
        tastes, data = tastes_of(self, "part-worths"), forecast_data(self, data)
        return conjoint.part_worths(self._model, tastes, self._record, data, alpha)

    def importance(self, data: ChoiceData | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each attribute's range of utility over the sum of all attributes' ranges.

        The ratio is taken for each person, and then averaged. An attribute is a column that differs
        between alternatives and has a term of its own. Its interactions count too, at each person's
        own values of the other columns.

        Parameters
        ----------
        data : ChoiceData, optional
            The data whose levels are used. By default the training data, which a loaded fit does
            not have.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each attribute. `importance` sums to one; `se` is its standard error by the
            delta method; `lower` and `upper` are symmetric in the log-odds.
        """
        tastes = tastes_of(self, "importance of attributes")
        data = forecast_data(self, data)
        return conjoint.importance(self._model, tastes, self._record, data, alpha)

    def class_shares(self) -> pd.Series:
        """Return each latent class's share of the sample's people, using their weights.

        Returns
        -------
        Series
            Named `share`, and indexed by `class1`, `class2`, ….

        Raises
        ------
        InputError
            If the model has no latent classes.
        """
        labels = _required_class_labels(self)
        shares = [each.share for each in tastes_of(self, "latent classes").classes]
        return pd.Series(shares, labels, name="share")

    def class_probabilities(
        self, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return each person's posterior probability of being in each latent class.

        Parameters
        ----------
        data : ChoiceData, optional
            The people and their choices. By default the training data, which a loaded fit does
            not have. If `data` has no choices, its people's choices in the training data are used.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.

        Returns
        -------
        DataFrame
            A row for each person, and the columns `class1`, `class2`, ….

        Raises
        ------
        InputError
            If the model has no latent classes.
        """
        labels = _required_class_labels(self)
        return scenario_of(self, data, draws, conditional=True).class_probabilities(labels)


def _required_class_labels(fit: ChoiceEstimates) -> list[str]:
    if not (labels := class_labels(fit)):
        raise InputError("this model has no latent classes; give it classes=2 or more")
    return labels
