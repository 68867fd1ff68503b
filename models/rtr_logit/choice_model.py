"""`ChoiceModel`: the public class of logit models whose utility is any expression."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from adaptive_rtr.errors import show

from .base_model import BaseModel
from .data.choices import ChoiceData, check_data
from .estimation.building import problem_of
from .spec.options import specify, with_classes
from .spec.written.options import learn_written


class ChoiceModel(BaseModel):
    """A logit model whose utility is any expression of named parameters and columns.

    It may have latent variables with indicators, which makes it a hybrid choice model. The
    expressions are parsed and never run as code. `fit` estimates the model with exact derivatives,
    and chooses the number of draws itself.

    Parameters
    ----------
    utility : str or dict
        One expression for all alternatives, like "b_time * boxcox(time, power) + b_cost * cost",
        or one for each alternative's label. It may use `+ - * / **`, comparisons, and functions
        such as `exp`, `log`, `where`, `boxcox`, `normal_cdf` and `regret`. A name with spaces or
        signs goes in backticks.
    data : ChoiceData
        The choices. Data without any serve only to `simulate`.
    parameters : dict, optional
        Each parameter's name and start value. Start an exponent, a scale or a standard deviation at
        1, and the others at 0. For a lognormal one, the value is the mean of its log.
    define : dict, optional
        Names for parts of the expressions, like `{"b_money": "b_cost * income ** elasticity"}`.
    formula : str, optional
        Linear terms as in `MixedLogit`, like "C(alt)", which are added to the utility.
    latent : dict, optional
        For each latent variable, a formula of people's characteristics, or "" for none. The
        variable is those terms times parameters like `green.age`, plus a standard normal.
    indicators : dict, optional
        For each column that measures the latent variables, its density without the outcome:
        "ordered_logit(index)", "ordered_probit(index)", "normal(mean, sd)", "poisson(mean)",
        "negative_binomial(mean, size)" or "binomial(trials, log_odds)". It counts once for each
        person who answered. An ordered one adds cut points like `cut.cares.1`, unless they are
        given in a list after the index.
    random : dict, optional
        A distribution for some parameters or terms of the formula, as in `MixedLogit`.
    correlated : bool or list of str, default False
        The random coefficients whose underlying normals are correlated, as in `MixedLogit`.
    mean_shifts : dict, optional
        For a coefficient, a formula of people's characteristics that shift its mean.
    within : list of str, optional
        Coefficients that also vary between one person's situations, as in `MixedLogit`.
    error_components : dict, optional
        For a name, the alternatives that share a normal error with a mean of zero.
    fixed : dict, optional
        Parameters to hold at given values.
    bounds : dict, optional
        A pair (lower, upper) for some parameters, with None for an open end.
    nests : dict, optional
        For a name, the alternatives or other nests in that nest, as in `MixedLogit`.
    shared_lambda : bool or list, default False
        True for one λ in all nests; or a list of nests that share one, or several such lists.
    classes : int, default 1
        The number of latent classes, each with its own parameters, like `class2.b_cost`.
    membership : str, optional
        A formula of people's characteristics that predict their class.
    shared : list of str, optional
        Coefficients or parameters that are the same in all classes. A latent variable's name stands
        for its formula's, and `cut.cares` for all that indicator's cut points.

    Attributes
    ----------
    param_names : list of str
        The names of all parameters, in the order of the estimates.

    Raises
    ------
    InputError
        If a name is unknown, stands for two things or is never used, if a definition is circular,
        or if an option does not suit the data. The message says how to correct it.

    Examples
    --------
    Choices between four modes of travel, where the cost `gc` matters less at a higher income:

    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, ChoiceModel
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> model = ChoiceModel(
    ...     "b_cost * gc * (hinc / 30) ** elasticity + b_wait * ttme",
    ...     data,
    ...     parameters={"b_cost": 0, "elasticity": 0, "b_wait": 0},
    ...     formula="C(mode)",
    ... )
    >>> fit = model.fit()
    >>> print(fit.converged, round(fit.params["b_wait"], 1))
    True -0.1
    """

    def __init__(
        self,
        utility: str | Mapping[Any, str],
        data: ChoiceData,
        *,
        parameters: Mapping[str, float] | None = None,
        define: Mapping[str, str] | None = None,
        formula: str | None = None,
        latent: Mapping[str, str] | None = None,
        indicators: Mapping[str, str] | None = None,
        random: Mapping[str, str] | None = None,
        correlated: bool | Iterable[str] = False,
        mean_shifts: Mapping[str, str] | None = None,
        within: Iterable[str] | None = None,
        error_components: Mapping[str, Sequence[Any]] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        nests: Mapping[str, Sequence[Any]] | None = None,
        shared_lambda: bool | Sequence[Any] = False,
        classes: int = 1,
        membership: str | None = None,
        shared: Iterable[str] | None = None,
    ) -> None:
        grouping, shifts = check_data(data), mean_shifts if isinstance(mean_shifts, Mapping) else {}
        written = learn_written(
            utility,
            grouping,
            parameters=parameters,
            define=define,
            latent=latent,
            indicators=indicators,
            formulas={"the formula": formula, "membership": membership}
            | {f"the mean shift of {show(name)}": text for name, text in shifts.items()},
        )
        specification = specify(
            formula,
            grouping,
            written=written,
            random=random,
            correlated=correlated,
            mean_shifts=mean_shifts,
            within=within,
            error_components=error_components,
            nests=nests,
            shared_lambda=shared_lambda,
            wtp=None,
            unscaled=None,
            scale_by=None,
        )
        specification = with_classes(specification, grouping, classes, membership, shared, fixed)
        super().__init__(data, problem_of(specification, data, fixed, bounds))
