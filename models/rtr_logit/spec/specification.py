"""A model apart from any data: its coefficients, and the parameters that make them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from .. import limits
from ..data.doubts import missing_codes
from ..data.grouping import Grouping
from ..data.labels import find_label
from ..data.table import OPTOUT
from ..errors import InputError, check_choice, check_number, check_table, label, show, unknown
from .distributions import DISTRIBUTIONS, Distribution
from .formula import Formula

SCALE = "scale"


@dataclass(frozen=True)
class Parameter:
    name: str
    #: A `spread` is a standard deviation or lies on the Cholesky factor's diagonal; a `loading`
    #: lies below it.
    kind: Literal["mean", "shift", "spread", "loading"]
    coefficient: int
    factor: int


class Mixing(NamedTuple):
    """How parameters make coefficients.

    Parameter p adds its value times `factor[p]` to the index of `coefficient[p]`. Factor 0 is
    the number one, the next are the standard draws, and the rest are the person's traits, each
    times the factor of the mean that it shifts.
    """

    coefficient: np.ndarray
    factor: np.ndarray
    link: np.ndarray  # for each coefficient
    shape: np.ndarray  # for each standard draw
    shifted: np.ndarray  # for each trait
    #: Willingness-to-pay space: the first coefficient multiplies all the others.
    scaled: bool


@dataclass(frozen=True)
class Specification:
    formula: Formula
    #: In willingness-to-pay space, the price.
    price: Formula | None
    random: dict[str, str]
    correlated: list[str]
    shifts: dict[str, Formula]
    #: Each error component's alternatives.
    components: dict[str, list[str]]

    @classmethod
    def learn(
        cls,
        formula: str,
        grouping: Grouping,
        *,
        random: Any,
        correlated: Any,
        wtp: Any,
        mean_shifts: Any,
        error_components: Any,
    ) -> Self:
        """Check a user's options against their data."""
        table, situations = grouping.table, grouping.first_row
        utility = Formula.learn(formula, "the formula", table, situations)
        if table.has_optout and not _has_optout_constant(utility, grouping):
            utility = utility.with_column(OPTOUT)
        groups, price = utility.groups, None
        if wtp is not None:
            price = Formula.learn(wtp, "wtp", table, situations)
            if price.levels or len(price.names) > 1 or price.names[0] in utility.names:
                raise InputError(
                    f"wtp must be one numeric column that the formula leaves out, not {show(wtp)}"
                )
            groups = {SCALE: [SCALE]} | groups

        distributions = {
            name: check_choice("distribution", value, DISTRIBUTIONS, f"for {show(key)}")
            for key, value in check_table("random", random, '{"time": "normal"}').items()
            for name in _expand(key, groups, "in random")
        }
        shifts = {
            name: Formula.learn(text, f"the mean shift of {show(key)}", table, None)
            for key, text in check_table("mean_shifts", mean_shifts, '{"time": "age"}').items()
            for name in _expand(key, groups, "in mean_shifts")
        }
        components = _components(error_components, grouping)
        groups |= {name: [name] for name in components}
        joint = _correlated(correlated, distributions, components, groups)
        specification = cls(utility, price, distributions, joint, shifts, components)
        specification.check()
        return specification

    def check(self) -> None:
        if len(self.mixed) > limits.RANDOM_COEFFICIENTS or len(self.names) > limits.PARAMETERS:
            raise InputError(
                f"the model has {len(self.mixed)} random coefficients and {len(self.names):,} "
                f"parameters; the limits are {limits.RANDOM_COEFFICIENTS} and "
                f"{limits.PARAMETERS:,}, so make fewer of them random or correlated"
            )
        for names in (self.coefficients, self.names):
            name, count = Counter(names).most_common(1)[0]
            if count > 1:
                raise InputError(f"the model has two terms named {show(name)}; rename one")

    @cached_property
    def coefficients(self) -> list[str]:
        return [SCALE] * (self.price is not None) + self.formula.names + list(self.components)

    @cached_property
    def mixed(self) -> dict[str, Distribution]:
        """The coefficients that have a standard draw, in the order of those draws."""
        kinds = self.random | dict.fromkeys(self.components, "normal")
        return {name: DISTRIBUTIONS[kind] for name, kind in kinds.items()}

    @cached_property
    def distributions(self) -> list[Distribution]:
        """For each coefficient. One that is the same for everyone is a normal with no spread."""
        return [self.mixed.get(name, DISTRIBUTIONS["normal"]) for name in self.coefficients]

    @cached_property
    def logarithmic(self) -> np.ndarray:
        """Which coefficients have the log of their size as their index."""
        return np.array([each.logarithmic for each in self.distributions])

    @cached_property
    def parameters(self) -> list[Parameter]:
        place = {name: k for k, name in enumerate(self.coefficients)}
        draw = {name: 1 + j for j, name in enumerate(self.mixed)}
        parameters = [
            Parameter(name, "mean", place[name], self._mean_factor(name))
            for name in self.coefficients
            if name not in self.components
        ]
        shifts = [(name, trait) for name, each in self.shifts.items() for trait in each.names]
        for factor, (name, trait) in enumerate(shifts, start=1 + len(draw)):
            parameters.append(Parameter(f"shift.{name}.{trait}", "shift", place[name], factor))
        for name, distribution in self.mixed.items():
            if name in self.correlated:
                for other in self.correlated[: self.correlated.index(name) + 1]:
                    kind: Any = "spread" if other == name else "loading"
                    entry = Parameter(f"chol.{name}.{other}", kind, place[name], draw[other])
                    parameters.append(entry)
            elif distribution.has_spread:
                parameters.append(Parameter(f"sd.{name}", "spread", place[name], draw[name]))
        return parameters

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def mixing(self) -> Mixing:
        shifted = [self._mean_factor(c) for c, each in self.shifts.items() for _ in each.names]
        return Mixing(
            coefficient=np.array([each.coefficient for each in self.parameters], dtype=np.int64),
            factor=np.array([each.factor for each in self.parameters], dtype=np.int64),
            link=np.array([each.link for each in self.distributions], dtype=np.int64),
            shape=np.array([each.shape for each in self.mixed.values()], dtype=np.int64),
            shifted=np.array(shifted, dtype=np.int64),
            scaled=self.price is not None,
        )

    @property
    def formulas(self) -> list[Formula]:
        return [self.formula, *self.shifts.values(), *([self.price] if self.price else [])]

    @property
    def inputs(self) -> list[str]:
        """The table's columns that the model reads."""
        return list(dict.fromkeys(name for formula in self.formulas for name in formula.inputs))

    def doubts(self, grouping: Grouping) -> list[str]:
        """What looks wrong in the columns that the model reads."""
        found = [doubt for formula in self.formulas for doubt in formula.doubts(grouping.table)]
        if grouping.roles.weight is not None:
            found += missing_codes(grouping.table, grouping.roles.weight)
        return list(dict.fromkeys(found))

    def of_kind(self, *kinds: str) -> np.ndarray:
        return np.array([parameter.kind in kinds for parameter in self.parameters])

    def position(self, name: Any, where: str) -> int:
        place = find_label(name, self.names)
        if place is None:
            raise unknown("parameter", name, self.names, where)
        return place

    def by_position(self, values: Any, option: str) -> dict[int, float]:
        """Values for some parameters by name, or for all of them in order."""
        if isinstance(values, np.ndarray | list | tuple):
            if len(values) != len(self.names):
                raise InputError(
                    f"{option} has {len(values)} values, but the model has {len(self.names)} "
                    f"parameters: {', '.join(self.names)}"
                )
            values = pd.Series(list(values), index=self.names)
        return {
            self.position(name, f"in {option}"): check_number(f"{option}[{show(name)}]", value)
            for name, value in check_table(option, values, '{"time": -0.5}').items()
        }

    def _mean_factor(self, name: str) -> int:
        if name in self.mixed and not self.mixed[name].has_spread:
            return 1 + list(self.mixed).index(name)
        return 0


def _has_optout_constant(formula: Formula, grouping: Grouping) -> bool:
    """Whether the formula's columns can already give the opt-out a utility of its own."""
    table, first = grouping.table, grouping.first_row[grouping.situation_of_row]
    target, *columns = (
        np.nan_to_num(column - column[first], posinf=0, neginf=0)
        for column in (1.0 * table.optout_rows, *formula.columns(table))
    )
    scaled = np.array([each / (np.abs(each).max() or 1) for each in columns])
    weights = np.linalg.lstsq(scaled @ scaled.T, scaled @ target)[0]
    return bool(np.abs(target - weights @ scaled).max() < 1e-6)


def _expand(key: Any, groups: dict[str, list[str]], where: str) -> list[str]:
    """The coefficients that a key stands for: one by its name, or a whole term's."""
    options = {name: [name] for names in groups.values() for name in names} | groups
    for term, names in groups.items():
        factors = term.split(":")
        for at, factor in enumerate(factors):
            options.setdefault(":".join([*factors[:at], f"C({factor})", *factors[at + 1 :]]), names)
    if key in options:
        return options[key]
    # Labels come from the data, where case and spacing vary; the names of columns do not.
    same = [name for name in options if _without_style(name) == _without_style(label(key))]
    if len(same) == 1:
        return options[same[0]]
    known = dict.fromkeys(name for term, names in groups.items() for name in (term, *names))
    raise unknown("coefficient", key, known, where)


def _without_style(name: str) -> str:
    start, bracket, rest = "".join(name.split()).replace('"', "'").partition("[")
    return start + bracket + rest.casefold()


def _correlated(
    correlated: Any,
    random: dict[str, str],
    components: dict[str, list[str]],
    groups: dict[str, list[str]],
) -> list[str]:
    able = [name for name, kind in random.items() if DISTRIBUTIONS[kind].can_correlate]
    if correlated is None or isinstance(correlated, bool | np.bool_):
        if correlated and not able:
            raise InputError("correlated needs normal or lognormal coefficients in random")
        return able if correlated else []
    if isinstance(correlated, str) or not isinstance(correlated, Iterable):
        raise InputError(f"correlated must be true, false or a list, not {show(correlated)}")
    wanted = [name for key in correlated for name in _expand(label(key), groups, "in correlated")]
    able += components
    if unable := [name for name in wanted if name not in able]:
        raise InputError(
            f"{show(unable[0])} cannot be correlated, since it is "
            f"{random.get(unable[0], 'not random')}; make it normal or lognormal in random"
        )
    return [name for name in able if name in wanted]


def _components(error_components: Any, grouping: Grouping) -> dict[str, list[str]]:
    example = '{"transit": ["bus", "train"]}'
    components = {}
    for name, members in check_table("error_components", error_components, example).items():
        if grouping.roles.alt is None:
            raise InputError("error_components needs the alternatives' labels; name the alt column")
        if not isinstance(members, list | tuple | set) or not members:
            raise InputError(f"error component {show(name)} must list alternatives, like {example}")
        labels = [label(each) for each in grouping.table.codes(grouping.roles.alt)[1]]
        for member in members:
            if grouping.table.find(grouping.roles.alt, member, labels) is None:
                raise unknown("alternative", member, labels, f"in error component {show(name)}")
        components[label(name)] = sorted(map(label, members))
    return components
