"""The second part of a choice model's results: forecasts, which every choice model has."""

import pandas as pd

from adaptive_rtr.errors import InputError

from ..data.choices import ChoiceData
from . import scores
from .estimates import ChoiceEstimates, class_labels
from .prediction import forecast_data, scenario_of
from .welfare import welfare_table


class Forecasts(ChoiceEstimates):
    """The public methods that rest on `protocols.model.Model`."""

    def predict(
        self,
        data: ChoiceData | None = None,
        *,
        conditional: bool = False,
        past: ChoiceData | None = None,
        draws: int | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Return each alternative's probability of being chosen, or of being ranked first.

        Parameters
        ----------
        data : ChoiceData, optional
            The situations to forecast, which need no choices. By default the training data, which
            a loaded fit does not have.
        conditional : bool, default False
            Whether to condition each person's tastes on their past choices: those in `past`, or
            else those in `data` or, if it has none, those in the training data.
        past : ChoiceData, optional
            The choices to condition on; giving it implies `conditional`. People are matched by
            their labels, and those with no past choices get the population's tastes.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.

        Returns
        -------
        Series or DataFrame
            On the index of the data's table: for long data a Series named `probability`, and for
            wide data a column for each alternative. Unavailable alternatives get zero, and
            situations that were skipped as unanswered get NaN.
        """
        return scenario_of(self, data, draws, conditional, past).probabilities()

    def predict_intervals(
        self,
        data: ChoiceData | None = None,
        *,
        conditional: bool = False,
        past: ChoiceData | None = None,
        draws: int | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return choice probabilities with standard errors and intervals, by the delta method.

        Parameters
        ----------
        data : ChoiceData, optional
            The situations to forecast, which need no choices. By default the training data, which
            a loaded fit does not have.
        conditional : bool, default False
            Whether to condition each person's tastes on their past choices: those in `past`, or
            else those in `data` or, if it has none, those in the training data.
        past : ChoiceData, optional
            The choices to condition on; giving it implies `conditional`. People are matched by
            their labels, and those with no past choices get the population's tastes.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            On the index of the data's table, with the columns `probability`, `se`, `lower` and
            `upper`. For wide data, each of those has a column for each alternative below it. The
            intervals are symmetric in the log-odds.
        """
        return scenario_of(self, data, draws, conditional, past).probability_intervals(alpha)

    def shares(
        self,
        data: ChoiceData | None = None,
        *,
        conditional: bool = False,
        past: ChoiceData | None = None,
        draws: int | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return market shares: each alternative's probability, averaged over the situations.

        For a scenario, change a copy of the table, such as its prices or the alternatives on offer,
        and pass a `ChoiceData` that is made from it.

        Parameters
        ----------
        data : ChoiceData, optional
            The situations to forecast, which need no choices. By default the training data, which
            a loaded fit does not have.
        conditional : bool, default False
            Whether to condition each person's tastes on their past choices: those in `past`, or
            else those in `data` or, if it has none, those in the training data.
        past : ChoiceData, optional
            The choices to condition on; giving it implies `conditional`. People are matched by
            their labels, and those with no past choices get the population's tastes.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each alternative. `share` uses the data's weights; `se` is its standard
            error by the delta method; `lower` and `upper` are symmetric in the log-odds.
        """
        return scenario_of(self, data, draws, conditional, past).shares(alpha)

    def elasticities(
        self, column: str, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return the aggregate elasticities of the market shares with respect to a column.

        Parameters
        ----------
        column : str
            A numeric column that the model reads. The change is carried through every term that
            reads it, transforms and interactions included.
        data : ChoiceData, optional
            The situations to forecast, which need no choices. By default the training data, which
            a loaded fit does not have.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.

        Returns
        -------
        DataFrame
            Alternatives by alternatives. Entry (i, j) is the percent change in the share of i when
            `column` rises by 1% for j, so own elasticities are on the diagonal. If `column` is the
            same for all alternatives in the fit's data too, as income is, it rises for all of them,
            and the result has a single column, named `all`.
        """
        return scenario_of(self, data, draws).share_derivatives(column, relative=True)

    def marginal_effects(
        self, column: str, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return the derivatives of the market shares with respect to a column.

        Parameters
        ----------
        column : str
            A numeric column that the model reads. The change is carried through every term that
            reads it, transforms and interactions included.
        data : ChoiceData, optional
            The situations to forecast, which need no choices. By default the training data, which
            a loaded fit does not have.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.

        Returns
        -------
        DataFrame
            Alternatives by alternatives. Entry (i, j) is the change in the share of i per unit of
            `column` for j. If `column` is the same for all alternatives, as income is, it changes
            for all of them, and the result has a single column, named `all`.
        """
        return scenario_of(self, data, draws).share_derivatives(column, relative=False)

    def welfare(
        self,
        before: ChoiceData,
        after: ChoiceData,
        price: str | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Return the gain in consumer surplus per situation, in the units of the price.

        Parameters
        ----------
        before, after : ChoiceData
            Two scenarios with the same people and situations, which may differ in their
            alternatives and attributes. They need no choices. The weights are those of `before`.
        price : str, optional
            The name of the price's column or coefficient. It is required unless the model is in
            willingness-to-pay space.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            One row. `statistic` is "mean" or, where the marginal utility of money can be zero so
            that no mean exists, "median" over people. `estimate` is that statistic, `se` its
            standard error by the delta method, and `lower` and `upper` its interval.

        Raises
        ------
        InputError
            If the marginal utility of money varies between a person's alternatives or situations,
            or if a higher price does not lower utility.

        References
        ----------
        Small, K. A. and Rosen, H. S. (1981). Applied welfare economics with discrete choice
        models. Econometrica 49, 105-130.
        """
        before, after = forecast_data(self, before), forecast_data(self, after)
        return welfare_table(self._model, self._record, before, after, price, alpha)

    def score(
        self,
        holdout: ChoiceData,
        *,
        conditional: bool = True,
        past: ChoiceData | None = None,
        draws: int | None = None,
    ) -> pd.Series:
        """Return how well the fit predicts held-out tasks, beside what chance would do.

        Each task is predicted alone, and its first choices are scored: all those in counts, the
        shares of an allocation or of a tie for first, and None where a dual response would not buy.

        Parameters
        ----------
        holdout : ChoiceData
            The tasks, with their answers.
        conditional : bool, default True
            Whether each person's tastes are conditional on their choices in the training data.
            People who have none there get the population's tastes, and a note says so.
        past : ChoiceData, optional
            Other choices to condition on, which a loaded fit needs; giving it implies
            `conditional`.
        draws : int, optional
            The number of draws for each person: by default 4,096, or 1,024 above 400,000 rows.

        Returns
        -------
        Series
            `llf` is the sum of the logs of the probabilities of what was chosen, and `rlh`, the
            root likelihood, their geometric mean. `hit_rate` is the share of choices that went to
            the likeliest alternative. `chance_llf`, `chance_hit_rate` and `chance_rlh` are the same
            if all alternatives are equally likely. All use the holdout's weights.
        """
        return scores.score(self, holdout, conditional, past, draws)

    def conditional_means(
        self, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return each person's expected coefficients, given their choices.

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
            A row for each person, and a column for each coefficient that is random or differs
            between latent classes.

        References
        ----------
        Train, K. E. (2009). Discrete Choice Methods with Simulation, 2nd edition, chapter 11.
        """
        return scenario_of(self, data, draws, conditional=True).conditional_means()

    def conditional_sds(
        self, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return the standard deviation of each person's coefficients, given their choices.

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
            A row for each person, and a column for each coefficient that is random or differs
            between latent classes.
        """
        return scenario_of(self, data, draws, conditional=True).conditional_sds()

    def conditional_tastes(
        self, data: ChoiceData | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Return all that each person's choices reveal about their tastes, in one table.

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
            A row for each person. Each coefficient that is random or differs between classes has
            its conditional mean under its own name, and its conditional standard deviation under
            `sd.` and its name. With classes, `class1`, `class2`, … hold their probabilities.
            `rlh` is the root likelihood of the person's own choices. One near chance, which is one
            over the number of alternatives, suggests that they answered at random.

        Raises
        ------
        InputError
            If everyone has the same tastes in this model.
        """
        if not self._model.individual_names:
            raise InputError("everyone has the same tastes in this model; add random or classes")
        scenario = scenario_of(self, data, draws, conditional=True)
        parts = [scenario.conditional_means(), scenario.conditional_sds().add_prefix("sd.")]
        if labels := class_labels(self):
            parts.append(scenario.class_probabilities(labels))
        return pd.concat([*parts, scores.root_likelihoods(scenario)], axis=1)
