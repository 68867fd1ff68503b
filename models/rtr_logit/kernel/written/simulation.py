"""Answers and indicators simulated from a model that is run as a graph."""

import numpy as np
from scipy.special import softmax

from adaptive_rtr.errors import InputError, show
from adaptive_rtr.likelihood.mixture import log_shares
from adaptive_rtr.tables.ranges import offsets, owners

from ...data.grouping import Grouping
from ...protocols.problem import Simulated
from ...spec import stages
from ...spec.design import membership_traits
from ...spec.specification import Specification
from ...spec.written.indicators import Indicator
from ..simulation import draw_answers
from .likelihood import density_arguments
from .situations import Situations


def simulate(
    specification: Specification, grouping: Grouping, parameters: np.ndarray, seed: int
) -> Simulated:
    """Return new answers. Each person draws a class and their latents once."""
    rng, person = np.random.default_rng([seed, 2]), owners(grouping.first_situation)
    members = membership_traits(specification, grouping)
    log_prior = log_shares(members, parameters[specification.of_membership])
    classes = (log_prior + rng.gumbel(size=log_prior.shape)).argmax(axis=1)
    own = parameters[specification.class_positions][classes[person]].T
    outer, inner = specification.dimensions
    latents = np.r_[
        rng.normal(size=(outer, len(members)))[:, person], rng.normal(size=(inner, len(person)))
    ]
    situations, asked = (
        Situations.each(specification, grouping),
        stages.predicted(grouping, specification.maxdiff),
    )
    nodes = situations.utilities if specification.maxdiff else situations.probabilities()
    by_row = situations.by_row(situations.inputs.evaluate(nodes, own, latents))
    if not np.isfinite(by_row).all():
        rows = grouping.table.describe_rows(np.flatnonzero(~np.isfinite(by_row))[0])
        raise InputError(f"at these params, a utility is not a finite number near {rows}")
    probabilities = by_row[np.r_[asked.references, asked.others]]
    if specification.maxdiff:
        probabilities = _of_pairs(asked, by_row)
    ranks, worst = draw_answers(grouping, asked, probabilities, rng)

    written, indicators = specification.written, {}
    for indicator in written.measurements if written else ():
        is_answered = ~np.isnan(indicator.answers(grouping))
        view = situations.person._replace(used=is_answered[person])
        arguments = density_arguments(specification, indicator, situations.nodes, view)
        values = situations.inputs.evaluate(arguments, own, latents)
        answers = np.full(len(members), np.nan)
        answers[is_answered] = _draw(
            indicator,
            values[:, grouping.first_situation[:-1][is_answered]],
            written.categories.get(indicator.column, []),  # type: ignore[union-attr]
            rng,
        )
        indicators[indicator.column] = answers
    return Simulated(ranks, worst, indicators)


def _of_pairs(asked: stages.Stages, utilities: np.ndarray) -> np.ndarray:
    """The probabilities of maxdiff's pairs: the references first, and then the others."""
    stage, first = np.arange(len(asked.sizes)).repeat(asked.sizes), offsets(asked.sizes)
    relative = np.full((len(asked.sizes), 1 + asked.sizes.max()), -np.inf)
    place = stage, 1 + np.arange(len(stage)) - first[stage]
    relative[:, 0], relative[place] = 0, asked.differences(utilities)
    probabilities = softmax(relative, axis=1)
    return np.r_[probabilities[:, 0], probabilities[place]]


def _draw(
    indicator: Indicator, arguments: np.ndarray, categories: list[float], rng: np.random.Generator
) -> np.ndarray:
    """An answer for each column of the density's arguments, which end with any cut points."""
    first, last = arguments[0], arguments[-1]
    try:
        if not np.isfinite(arguments).all() or (np.diff(arguments[1:], axis=0) < 0).any():
            raise ValueError("its cut points are out of order, or a value is not finite")
        match indicator.density:
            case "normal":
                return rng.normal(first, last)
            case "poisson":
                return rng.poisson(first)
            case "negative_binomial":
                return rng.negative_binomial(last, last / (last + first))
            case "binomial":
                return rng.binomial(first.astype(np.int64), softmax([0 * last, last], axis=0)[1])
    except ValueError as error:
        raise InputError(
            f"at these params, the indicator {show(indicator.column)} has no distribution: {error}"
        ) from None
    noise = rng.logistic if indicator.density == "ordered_logit" else rng.normal
    return np.array(categories)[(first + noise(size=len(first)) > arguments[1:]).sum(axis=0)]
