"""A model apart from any data: its coefficients, and the parameters that make them."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, show, unknown
from adaptive_rtr.likelihood.nesting import MOST_INNER_DIMENSIONS

from .. import limits
from ..data.grouping import Grouping
from ..data.labels import find_label
from ..data.suspect_values import missing_codes
from .classes import Classes
from .distributions import DISTRIBUTIONS, NORMAL, Distribution
from .formula import Formula
from .nests import NO_NESTS, Nests
from .terms import Term
from .written.definition import Written

#: The name of the first coefficient in willingness-to-pay space.
SCALE = "scale"


@dataclass(frozen=True)
class Parameter:
    """One parameter of a model with one class."""

    name: str
    #: "sd" is a standard deviation, a half-width, or a diagonal entry of the Cholesky factor,
    #: and "loading" an entry below the diagonal. "structure" is a nest's λ, an alternative's
    #: allocation α to a nest, or a scale from `scale_by`. "within" is a standard deviation between
    #: one person's situations.
    kind: Literal["mean", "shift", "sd", "loading", "within", "structure"]
    #: The coefficient whose index it adds to, and the number of its multiplier; see `Mixing`.
    coefficient: int
    factor: int


class Mixing(NamedTuple):
    """The map from parameters to coefficients, as arrays for compiled code.

    Each coefficient is a link function of an index. Parameter p adds its value, times the factor
    numbered `factor[p]`, to the index of coefficient `coefficient[p]`. Factor 0 is the number one.
    The next factors are the standard draws, which end with those that vary within a person. The
    rest are the person's traits (characteristics), each times the factor of the mean that it
    shifts. So with `sd.time` and `shift.time.age`, the index of time is
    time × 1 + sd.time × its draw + shift.time.age × age.

    Checkpoints hold a checksum of these fields, so their order must not change.
    """

    coefficient: np.ndarray
    factor: np.ndarray
    #: For each coefficient, its link; see `distributions`.
    link: np.ndarray
    #: For each standard draw, its shape; see `distributions`.
    shape: np.ndarray
    #: For each trait, the factor of the mean that it shifts.
    shifted: np.ndarray
    #: Whether the model is in willingness-to-pay space. The first coefficient is then the scale,
    #: which multiplies all the others except the last `outside`.
    scaled: bool
    outside: int = 0

    @property
    def inside(self) -> int:
        """The number of coefficients before the last `outside`."""
        return len(self.link) - self.outside


@dataclass(frozen=True)
class Specification:
    """A logit model, apart from any data.

    A *coefficient* multiplies a column of the design, or is named in a `written` expression. It may
    vary over people. *Parameters* are what is estimated, such as a coefficient's mean and standard
    deviation. With latent classes, `names`, `class_positions` and `of_membership` cover all
    classes, and the other attributes describe one.
    """

    formula: Formula
    #: The price, in willingness-to-pay space.
    price: Formula | None
    #: The name of each random coefficient's distribution.
    random: dict[str, str]
    #: In the order of the Cholesky factor's rows.
    correlated: list[str]
    #: For a coefficient, the characteristics that shift its mean.
    shifts: dict[str, Formula]
    #: Each error component's alternatives.
    components: dict[str, list[str]]
    #: In willingness-to-pay space, the terms that the scale does not multiply.
    unscaled: Formula | None
    #: The category whose levels each have a scale of utility.
    scale_by: Formula | None
    nests: Nests
    #: Whether best and worst are chosen as a pair, which changes the probability of being best.
    maxdiff: bool
    classes: Classes | None
    #: The coefficients that also vary between one person's situations.
    within: list[str] = field(default_factory=list)
    #: What a `ChoiceModel` adds to the formula.
    written: Written | None = None

    def check(self) -> None:
        """Raise if the model is too large, or has two terms or parameters of one name."""
        if not self.names:
            raise InputError("the model has no parameters; give parameters, or a formula")
        n_random = len(self.mixed) + len(self.latent)
        if len(self.within) > MOST_INNER_DIMENSIONS:
            raise InputError(f"within may name at most {MOST_INNER_DIMENSIONS} coefficients")
        if n_random > limits.RANDOM_COEFFICIENTS or len(self.names) > limits.PARAMETERS:
            raise InputError(
                f"the model has {n_random} random coefficients and {len(self.names):,} "
                f"parameters; the limits are {limits.RANDOM_COEFFICIENTS} and "
                f"{limits.PARAMETERS:,}, so make fewer of them random or correlated"
            )
        for names in (self.coefficients, self.names):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                raise InputError(f"the model has two terms named {show(name)}; rename one")

    @cached_property
    def coefficients(self) -> list[str]:
        """The coefficients' names, in the order of the design's columns."""
        scale = [] if self.price is None else [SCALE]
        named = self.written.coefficients if self.written else []
        return scale + self.formula.names + list(self.components) + named + self._outside

    @cached_property
    def term_positions(self) -> list[int]:
        """The positions of the coefficients of the price, the formulas and the error components."""
        others = {*self.structure, *(self.written.coefficients if self.written else [])}
        return [k for k, name in enumerate(self.coefficients) if name not in others]

    @property
    def latent(self) -> dict[str, Formula]:
        """Each latent variable's structural formula."""
        return self.written.latent if self.written else {}

    @property
    def dimensions(self) -> tuple[int, int]:
        """The numbers of a person's latents and a situation's. The engine needs the first too."""
        return max(len(self.mixed) + len(self.latent), int(bool(self.within))), len(self.within)

    @property
    def has_draws(self) -> bool:
        return self.dimensions[0] > 0

    @property
    def has_linear_utility(self) -> bool:
        """Whether the design's columns times the coefficients are the whole model."""
        return self.written is None or self.written.is_linear

    @property
    def needs_graph(self) -> bool:
        """Whether the logit's own kernel cannot take the model; see `kernel.written`."""
        return bool(self.within) or not self.has_linear_utility

    @cached_property
    def without_draws(self) -> Self:
        """The model with one class, no nests, fixed coefficients and no latent variables."""
        return replace(
            self,
            random={},
            correlated=[],
            shifts={},
            components={},
            nests=NO_NESTS,
            classes=None,
            within=[],
            written=self.written and self.written.without_latents(),
        )

    @property
    def _outside(self) -> list[str]:
        """The coefficients that the scale of willingness-to-pay space does not multiply."""
        return (self.unscaled.names if self.unscaled else []) + self.structure

    @property
    def scales(self) -> list[str]:
        """The names of the scales from `scale_by`."""
        return [f"scale.{name}" for name in self.scale_by.names] if self.scale_by else []

    @cached_property
    def structure(self) -> list[str]:
        """The last coefficients, which multiply no column: scales, and the nests' λ and α."""
        return self.scales + self.nests.names

    @cached_property
    def mixed(self) -> dict[str, Distribution]:
        """The random coefficients and error components, in the order of their standard draws."""
        kinds = self.random | dict.fromkeys(self.components, "normal")
        return {name: DISTRIBUTIONS[kind] for name, kind in kinds.items()}

    @cached_property
    def distributions(self) -> list[Distribution]:
        """Each coefficient's distribution. A fixed one counts as a normal with no variance."""
        return [self.mixed.get(name, DISTRIBUTIONS["normal"]) for name in self.coefficients]

    @cached_property
    def logarithmic(self) -> np.ndarray:
        """For each coefficient, whether its index is the log of its absolute value."""
        return np.array([each.logarithmic for each in self.distributions])

    @cached_property
    def parameters(self) -> list[Parameter]:
        """One class's parameters: means, shifts, standard deviations, and then `structure`."""
        position = {name: k for k, name in enumerate(self.coefficients)}
        draw = {name: 1 + j for j, name in enumerate(self.mixed)}
        parameters = [
            Parameter(name, "mean", position[name], self._mean_factor(name))
            for name in self.coefficients
            if name not in self.components and name not in self.structure
        ]
        shifts = [(name, trait) for name, each in self.shifts.items() for trait in each.names]
        for factor, (name, trait) in enumerate(shifts, start=1 + len(draw) + len(self.within)):
            parameters.append(Parameter(f"shift.{name}.{trait}", "shift", position[name], factor))
        for name, distribution in self.mixed.items():
            if name in self.correlated:
                for other in self.correlated[: self.correlated.index(name) + 1]:
                    kind: Any = "sd" if other == name else "loading"
                    entry = Parameter(f"chol.{name}.{other}", kind, position[name], draw[other])
                    parameters.append(entry)
            elif distribution.has_sd:
                parameters.append(Parameter(f"sd.{name}", "sd", position[name], draw[name]))
        for factor, name in enumerate(self.within, start=1 + len(draw)):
            parameters.append(Parameter(f"within.{name}", "within", position[name], factor))
        return parameters + [
            Parameter(name, "structure", position[name], 0) for name in self.structure
        ]

    @cached_property
    def names(self) -> list[str]:
        """The names of all parameters, in the order of the estimates."""
        own = [parameter.name for parameter in self.parameters]
        return self.classes.names(own) if self.classes else own

    @cached_property
    def one_class(self) -> Self:
        """The same model without latent classes."""
        return replace(self, classes=None) if self.classes else self

    @cached_property
    def class_positions(self) -> np.ndarray:
        """The position among `names` of each class's parameters, as classes × `parameters`.

        So `params[class_positions]` has a row for each class. A shared parameter has the same
        position in every row, and a model without classes has one row.
        """
        own = self.one_class.names
        return self.classes.class_positions(own) if self.classes else np.arange(len(own))[None]

    @property
    def individual(self) -> list[str]:
        """The coefficients that differ between people, by draws or class, and latent variables."""
        class_specific = [
            self.coefficients[parameter.coefficient]
            for parameter, positions in zip(self.parameters, self.class_positions.T, strict=True)
            if parameter.kind != "structure" and np.ptp(positions)
        ]
        return list(dict.fromkeys([*self.mixed, *class_specific, *self.latent]))

    @property
    def omitted(self) -> dict[str, dict[str, int]]:
        """Each level that effects coding leaves out, as a signed sum of coefficients."""
        return self.formula.omitted | (self.unscaled.omitted if self.unscaled else {})

    @property
    def of_membership(self) -> slice:
        """The positions among `names` of the parameters of class membership."""
        return slice(self.class_positions.max() + 1, None)

    @property
    def membership(self) -> list[Formula]:
        """The formula of class membership, in a list that is empty if there is none."""
        return [self.classes.membership] if self.classes and self.classes.membership else []

    @cached_property
    def mixing(self) -> Mixing:
        shifted = [self._mean_factor(c) for c, each in self.shifts.items() for _ in each.names]
        shapes = [each.shape for each in self.mixed.values()] + [NORMAL] * len(self.within)
        return Mixing(
            coefficient=np.array([each.coefficient for each in self.parameters], dtype=np.int64),
            factor=np.array([each.factor for each in self.parameters], dtype=np.int64),
            link=np.array([each.link for each in self.distributions], dtype=np.int64),
            shape=np.array(shapes, dtype=np.int64),
            shifted=np.array(shifted, dtype=np.int64),
            scaled=self.price is not None,
            outside=len(self._outside),
        )

    @property
    def formulas(self) -> list[Formula]:
        others = filter(None, [self.price, self.unscaled, self.scale_by])
        return [
            self.formula,
            *self.shifts.values(),
            *others,
            *self.membership,
            *self.latent.values(),
        ]

    @property
    def inputs(self) -> list[str]:
        """The table's columns that a forecast reads."""
        named = self.written.utility_inputs if self.written else []
        return list(dict.fromkeys(named + [name for each in self.formulas for name in each.inputs]))

    @property
    def categories(self) -> set[str]:
        """The factors that any of the formulas treats as categories."""
        return {name for formula in self.formulas for name in formula.levels}

    @property
    def terms(self) -> list[tuple[Term, list[int]]]:
        """Each term of the utility, with the positions of its coefficients."""
        found = [(self.price.terms[0], [0])] if self.price else []
        for formula in filter(None, [self.formula, self.unscaled]):
            for term, names in zip(formula.terms, formula.groups.values(), strict=True):
                found.append((term, [self.coefficients.index(name) for name in names]))
        return found

    def data_warnings(self, grouping: Grouping) -> list[str]:
        """Return a warning for each suspicious value in the columns that the model reads."""
        found = [
            text for formula in self.formulas for text in formula.data_warnings(grouping.table)
        ]
        if self.written is not None:
            found += self.written.data_warnings(grouping.table)
        if grouping.roles.weight is not None:
            found += missing_codes(grouping.table, grouping.roles.weight)
        return list(dict.fromkeys(found))

    @property
    def in_cholesky(self) -> np.ndarray:
        """For each of `parameters`, whether it is an entry of the Cholesky factor."""
        rows = [self.coefficients.index(name) for name in self.correlated]
        return np.isin(self.mixing.coefficient, rows) & self.of_kind("sd", "loading")

    def of_kind(self, *kinds: str) -> np.ndarray:
        """Return for each of `parameters` whether it is of one of these kinds."""
        return np.array([parameter.kind in kinds for parameter in self.parameters])

    def positions(self, name: Any, where: str) -> list[int]:
        """Return a name's positions among `names`. Without a class, it stands for all classes."""
        if (position := find_label(name, self.names)) is not None:
            return [position]
        if (position := find_label(name, self.one_class.names)) is None:
            raise unknown("parameter", name, self.names, where)
        return self.class_positions[:, position].tolist()

    def by_position(self, values: Any, option: str) -> dict[int, float]:
        """Return by position the values given for some parameters by name, or for all in order."""
        if isinstance(values, np.ndarray | list | tuple):
            if len(values) != len(self.names):
                raise InputError(
                    f"{option} has {len(values)} values, but the model has {len(self.names)} "
                    f"parameters: {', '.join(self.names)}"
                )
            values = pd.Series(list(values), index=self.names)
        return {
            position: checks.number(f"{option}[{show(name)}]", value)
            for name, value in checks.mapping(option, values, '{"time": -0.5}').items()
            for position in self.positions(name, f"in {option}")
        }

    def _mean_factor(self, name: str) -> int:
        """Return the factor of a coefficient's mean: 0, or its draw if the mean scales that."""
        if name in self.mixed and not self.mixed[name].has_sd:
            return 1 + list(self.mixed).index(name)
        return 0
