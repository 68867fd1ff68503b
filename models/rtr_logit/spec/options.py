"""Checks a user's options against their data, and makes a `Specification` of them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, label, show, unknown

from .. import limits
from ..data.grouping import Grouping
from ..data.table import OPTOUT
from .classes import Classes
from .design import columns_of
from .distributions import DISTRIBUTIONS
from .formula import Formula
from .nests import NO_NESTS, Nests
from .specification import SCALE, Specification
from .terms import columns_read, parse_terms
from .written.definition import Written

#: With fewer people than this for each class, classes would only fit noise.
MIN_PEOPLE_PER_CLASS = 5


def specify(
    formula: str | None,
    grouping: Grouping,
    *,
    random: Any,
    correlated: Any,
    wtp: Any,
    unscaled: Any,
    mean_shifts: Any,
    error_components: Any,
    nests: Any,
    shared_lambda: Any,
    scale_by: Any,
    within: Any,
    written: Written | None = None,
) -> Specification:
    """Return the specification of one class, from `MixedLogit`'s options of the same names.

    Beside a `written` utility, the formula may be None.
    """
    table, situations = grouping.table, grouping.first_row
    utility = Formula("", "the formula")
    if written is None or formula is not None:
        utility = Formula.learn(formula, "the formula", table, situations)  # type: ignore[arg-type]
    outside = None
    if unscaled is not None:
        if wtp is None:
            raise InputError(
                "unscaled needs wtp, since it lists terms outside the scale of willingness-to-pay "
                "space; without wtp, put them in the formula"
            )
        outside = Formula.learn(unscaled, "unscaled", table, situations)
    if table.has_optout and not _has_optout_constant(utility, outside, written, grouping):
        utility = utility.with_column(OPTOUT)
    groups, price = utility.groups | (outside.groups if outside else {}), None
    groups |= {name: [name] for name in written.starts} if written else {}
    if wtp is not None:
        price = Formula.learn(wtp, "wtp", table, situations)
        if price.levels or len(price.names) > 1 or price.names[0] in utility.names:
            raise InputError(
                f"wtp must be one numeric column that the formula leaves out, not {show(wtp)}"
            )
        groups = {SCALE: [SCALE]} | groups

    distributions = {
        name: checks.known_name("distribution", value, DISTRIBUTIONS, f"for {show(key)}")
        for key, value in checks.mapping("random", random, '{"time": "normal"}').items()
        for name in _expand(key, groups, "in random")
    }
    shifts = {
        name: Formula.learn(text, f"the mean shift of {show(key)}", table, None)
        for key, text in checks.mapping("mean_shifts", mean_shifts, '{"time": "age"}').items()
        for name in _expand(key, groups, "in mean_shifts")
    }
    components = _components(error_components, grouping)
    groups |= {name: [name] for name in components}
    specification = Specification(
        formula=utility,
        price=price,
        random=distributions,
        correlated=_correlated(correlated, distributions, components, groups),
        shifts=shifts,
        components=components,
        unscaled=outside,
        scale_by=None if scale_by is None else _scale_formula(scale_by, grouping),
        nests=Nests.learn(nests, shared_lambda, table),
        maxdiff=grouping.worst is not None and not grouping.is_sequential,
        classes=None,
        within=_within(within, distributions, groups),
        written=written,
    )
    later_choices = grouping.ranks, grouping.worst, grouping.roles.would_buy
    if specification.nests.names and any(each is not None for each in later_choices):
        raise InputError(
            "nests cannot be combined with rank or worst, nor with would_buy: in a nested logit, "
            "each later choice depends on the one before. Use error_components for similar "
            "alternatives"
        )
    is_panel = (np.diff(grouping.first_situation) > 1).any()
    if not is_panel and (twice := [k for k in specification.within if k in distributions]):
        raise InputError(
            f"{show(twice[0])} is in both random and within, but nobody has two situations to tell "
            "those apart; name the person column, or keep it in random alone"
        )
    specification.check()
    return specification


def with_classes(
    specification: Specification,
    grouping: Grouping,
    count: Any,
    membership: Any,
    shared: Any,
    fixed: Any,
) -> Specification:
    """Return the model with `count` classes. `fixed` may exempt a class from a shared parameter."""
    if checks.whole("classes", count, 1, limits.CLASSES) == 1:
        if membership is not None or shared is not None:
            raise InputError("membership and shared need classes, of 2 or more")
        return specification
    if (people := len(grouping.people)) < count * MIN_PEOPLE_PER_CLASS:
        raise InputError(
            f"{people:,} people are too few for {count} classes, since each needs at least "
            f"{MIN_PEOPLE_PER_CLASS}; ask for fewer classes"
        )
    formula = None
    if membership is not None:
        formula = Formula.learn(membership, "membership", grouping.table.without_optout, None)
    classes = Classes(int(count), formula, _shared(specification, shared), [])
    held = checks.mapping("fixed", fixed, '{"class2.time": 0}')
    not_shared = [f"{each}.{name}" for each in classes.labels for name in classes.shared]
    found = replace(
        specification,
        classes=replace(classes, not_shared=[name for name in not_shared if name in held]),
    )
    found.check()
    if not np.ptp(found.class_positions, axis=0).any():
        raise InputError(
            "shared holds every parameter, so the classes cannot differ; leave some out, or fix "
            'one in a class, like fixed={"class2.price": 0}'
        )

    # Every entry of the Cholesky factor must split the classes into the same groups.
    factor = found.class_positions[:, specification.in_cholesky]
    if len({tuple(np.unique(each, return_inverse=True)[1]) for each in factor.T}) > 1:
        raise InputError("correlated coefficients must be shared all together, or not at all")
    return found


def columns_named(options: dict[str, Any]) -> list[str]:
    """Return the columns that the formulas among `MixedLogit`'s options name, without any data."""
    formulas = {"the formula": options["formula"]} if "formula" in options else {}
    others = ("wtp", "unscaled", "scale_by", "membership")
    formulas |= {key: options[key] for key in others if key in options}
    if isinstance(shifts := options.get("mean_shifts"), dict):
        formulas |= {f"the mean shift of {show(name)}": text for name, text in shifts.items()}
    terms = [term for what, text in formulas.items() for term in parse_terms(text, what)]
    return columns_read(terms)


def _shared(specification: Specification, shared: Any) -> list[str]:
    """Return the parameters that the classes share.

    A coefficient or a term stands for all its parameters. Scales from `scale_by` are always shared.
    """
    if isinstance(shared, str | dict) or not isinstance(shared, Iterable | None):
        raise InputError(f'shared must list coefficients, like ["price"], not {show(shared)}')
    parameters, coefficients = specification.parameters, specification.coefficients
    formulas = filter(None, [specification.formula, specification.unscaled])
    groups = {name: [name] for name in [*specification.names, *coefficients]}
    groups |= {term: names for formula in formulas for term, names in formula.groups.items()}
    groups |= specification.written.groups if specification.written else {}
    wanted = {name for key in shared or () for name in _expand(label(key), groups, "in shared")}
    wanted |= set(specification.scales)
    return [
        each.name for each in parameters if {each.name, coefficients[each.coefficient]} & wanted
    ]


def _scale_formula(column: Any, grouping: Grouping) -> Formula:
    """Return the formula of `scale_by`: a column, or C(column, base=...) to choose the base."""
    text = (
        f"C(`{column}`)" if isinstance(column, str) and column in grouping.table.frame else column
    )
    formula = Formula.learn(text, "scale_by", grouping.table.without_optout, None)
    if len(formula.terms) > 1 or len(formula.terms[0]) > 1 or not formula.levels or formula.omitted:
        raise InputError(f'scale_by must be one category, like "survey", not {show(column)}')
    return formula


def _has_optout_constant(
    formula: Formula, outside: Formula | None, written: Written | None, grouping: Grouping
) -> bool:
    """Return whether the utility's derivatives span the opt-out's dummy, within situations."""
    table, first = grouping.table, grouping.first_row[grouping.situation_of_row]
    plain = Specification(
        formula, None, {}, [], {}, {}, outside, None, NO_NESTS, False, None, [], written
    )
    # Away from the start values, whose zeros would hide a term.
    at = {name: value + 0.1 for name, value in written.starts.items()} if written else None
    target, *columns = (
        np.nan_to_num(column - column[first], posinf=0, neginf=0)
        for column in (1.0 * table.optout_rows, *columns_of(plain, grouping, at))
    )
    if not columns:
        return False
    scaled = np.array([each / (np.abs(each).max() or 1) for each in columns])
    weights = np.linalg.lstsq(scaled @ scaled.T, scaled @ target)[0]
    return bool(np.abs(target - weights @ scaled).max() < 1e-6)


def _expand(key: Any, groups: dict[str, list[str]], where: str) -> list[str]:
    """Return the coefficients that a key stands for: one by its name, or all of a term's."""
    options = {name: [name] for names in groups.values() for name in names} | groups
    for term, names in groups.items():
        factors = term.split(":")
        for at, factor in enumerate(factors):
            options.setdefault(":".join([*factors[:at], f"C({factor})", *factors[at + 1 :]]), names)
    if key in options:
        return options[key]
    # Labels come from the data, where case and spacing vary; the names of columns do not.
    same = [name for name in options if _normalized(name) == _normalized(label(key))]
    if len(same) == 1:
        return options[same[0]]
    known = dict.fromkeys(name for term, names in groups.items() for name in (term, *names))
    raise unknown("coefficient", key, known, where)


def _normalized(name: str) -> str:
    """Return a name without spaces, with one kind of quotes, and with its level in lower case."""
    start, bracket, rest = "".join(name.split()).replace('"', "'").partition("[")
    return start + bracket + rest.casefold()


def _correlated(
    correlated: Any,
    random: dict[str, str],
    components: dict[str, list[str]],
    groups: dict[str, list[str]],
) -> list[str]:
    """Return the correlated coefficients, in the order of their standard draws."""
    eligible = [name for name, kind in random.items() if DISTRIBUTIONS[kind].can_correlate]
    if correlated is None or isinstance(correlated, bool | np.bool_):
        if correlated and not eligible:
            raise InputError("correlated needs normal or lognormal coefficients in random")
        return eligible if correlated else []
    if isinstance(correlated, str) or not isinstance(correlated, Iterable):
        raise InputError(f"correlated must be true, false or a list, not {show(correlated)}")
    wanted = [name for key in correlated for name in _expand(label(key), groups, "in correlated")]
    eligible += components
    if ineligible := [name for name in wanted if name not in eligible]:
        raise InputError(
            f"{show(ineligible[0])} cannot be correlated, since it is "
            f"{random.get(ineligible[0], 'not random')}; make it normal or lognormal in random"
        )
    return [name for name in eligible if name in wanted]


def _within(within: Any, random: dict[str, str], groups: dict[str, list[str]]) -> list[str]:
    """Return the coefficients that vary between one person's situations."""
    if isinstance(within, str | dict) or not isinstance(within, Iterable | None):
        raise InputError(f'within must list coefficients, like ["time"], not {show(within)}')
    keys = () if within is None else within
    names = [name for key in keys for name in _expand(label(key), groups, "in within")]
    for name in names:
        if name in random and not DISTRIBUTIONS[random[name]].can_correlate:
            raise InputError(
                f"{show(name)} is {random[name]}, and within adds a normal that would take it "
                "beyond its range; make it normal or lognormal in random"
            )
    return list(dict.fromkeys(names))


def _components(error_components: Any, grouping: Grouping) -> dict[str, list[str]]:
    """Return each error component's alternatives, after checking that the data have them."""
    example = '{"transit": ["bus", "train"]}'
    components = {}
    for name, members in checks.mapping("error_components", error_components, example).items():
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
