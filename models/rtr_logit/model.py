"""`MixedLogit`: the public class of logit models whose utility is a formula."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .base_model import BaseModel
from .data.choices import ChoiceData, check_data
from .estimation.building import problem_of
from .spec.options import specify, with_classes


class MixedLogit(BaseModel):
    """A logit model whose utility is linear in coefficients that may vary over people.

    With no random coefficients it is a multinomial logit. Nests, latent classes and scales can be
    added to either. `fit` estimates it, and chooses the number of draws itself. For a utility that
    is not linear, or for latent variables, see `ChoiceModel`.

    Parameters
    ----------
    formula : str
        The terms of the utility, like "price + C(alt) + income:C(alt)". `C(x)` is a category, and
        takes `base=`, `levels=`, `coding="effects"` and `absent=`. `a:b` is an interaction, and
        `I(...)` is arithmetic. A name with spaces or signs goes in backticks. A category's base is
        its first level by default. The alternatives get constants only from a term like `C(alt)`.
    data : ChoiceData
        The choices. Data without any serve only to `simulate`.
    random : dict, optional
        A distribution for each random coefficient, or for a whole category: "normal", "lognormal",
        "negative_lognormal", "censored_normal", "uniform", "triangular" or
        "zero_bounded_triangular". All but the last add a parameter like `sd.time`. For a lognormal
        or censored coefficient, `time` and `sd.time` describe the underlying normal, and the fit's
        `distributions` describes the coefficient. For a uniform or triangular one, `sd.time` is the
        half-width. A zero-bounded triangular runs from zero to twice its mean.
    correlated : bool or list of str, default False
        The random coefficients whose underlying normals are correlated, or True for all that have
        one. The parameters are then the entries of a Cholesky factor, like `chol.time.price`.
    wtp : str, optional
        A price column, which `formula` leaves out. The model is then in willingness-to-pay space:
        utility is scale × (formula − price). `random` may name "scale".
    mean_shifts : dict, optional
        For a coefficient, a formula of people's characteristics that shift its mean, like
        `{"time": "age + C(region)"}`.
    error_components : dict, optional
        For a name, the alternatives that share a normal error with a mean of zero, like
        `{"transit": ["bus", "train"]}`.
    fixed : dict, optional
        Parameters to hold at given values.
    bounds : dict, optional
        A pair (lower, upper) for some parameters, with None for an open end.
    unscaled : str, optional
        With `wtp`, a formula of terms that the scale does not multiply.
    scale_by : str, optional
        A column, such as the survey in pooled data. Each of its levels but the first gets a scale
        that multiplies utility.
    nests : dict, optional
        For a name, the alternatives or other nests in that nest. An alternative may be in several,
        which makes the model cross-nested.
    shared_lambda : bool or list, default False
        True for one λ in all nests; or a list of nests that share one, or several such lists.
    classes : int, default 1
        The number of latent classes, each with its own parameters, like `class2.price`.
    membership : str, optional
        A formula of people's characteristics that predict their class.
    shared : list of str, optional
        Coefficients or parameters that are the same in all classes.
    within : list of str, optional
        Coefficients that also vary between one person's situations. Each gets a normal term that is
        new in every situation, with a standard deviation like `within.time`. For a lognormal or
        censored coefficient, the term is added to the underlying normal.

    Attributes
    ----------
    param_names : list of str
        The names of all parameters, in the order of the estimates.

    Raises
    ------
    InputError
        If an option does not suit the data. The message names the cause, and how to correct it.

    References
    ----------
    Train, K. E. (2009). Discrete Choice Methods with Simulation, 2nd edition. Cambridge University
    Press.

    Examples
    --------
    Choices between four modes of travel, where people differ in how much they mind the waiting
    time `ttme`:

    >>> from statsmodels.datasets import modechoice
    >>> from rtr_logit import ChoiceData, MixedLogit
    >>> trips = modechoice.load_pandas().data
    >>> data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
    >>> model = MixedLogit("C(mode) + gc + ttme", data, random={"ttme": "normal"})
    >>> model.param_names
    ['mode[2]', 'mode[3]', 'mode[4]', 'gc', 'ttme', 'sd.ttme']
    >>> fit = model.fit()
    >>> print(fit.converged, round(fit.params["ttme"], 1), round(fit.params["sd.ttme"], 1))
    True -0.2 0.1
    """

    def __init__(
        self,
        formula: str,
        data: ChoiceData,
        *,
        random: Mapping[str, str] | None = None,
        correlated: bool | Iterable[str] = False,
        wtp: str | None = None,
        mean_shifts: Mapping[str, str] | None = None,
        error_components: Mapping[str, Sequence[Any]] | None = None,
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        unscaled: str | None = None,
        scale_by: str | None = None,
        nests: Mapping[str, Sequence[Any]] | None = None,
        shared_lambda: bool | Sequence[Any] = False,
        classes: int = 1,
        membership: str | None = None,
        shared: Iterable[str] | None = None,
        within: Iterable[str] | None = None,
    ) -> None:
        grouping = check_data(data)
        specification = specify(
            formula,
            grouping,
            random=random,
            correlated=correlated,
            wtp=wtp,
            mean_shifts=mean_shifts,
            error_components=error_components,
            unscaled=unscaled,
            scale_by=scale_by,
            nests=nests,
            shared_lambda=shared_lambda,
            within=within,
        )
        specification = with_classes(specification, grouping, classes, membership, shared, fixed)
        super().__init__(data, problem_of(specification, data, fixed, bounds))
