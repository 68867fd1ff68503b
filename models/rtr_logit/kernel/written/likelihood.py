"""The log-likelihood of a written model as a graph, with a line for each stage of each answer.

Given their latents, a person's probability is the product of those of their choices and of their
indicators (Ben-Akiva and others 2002). An indicator counts in the person's first line. Where tastes
vary within a person, each situation is an inner group with latents of its own (Hess and Rose 2009).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from adaptive_rtr import densities
from adaptive_rtr.errors import show
from adaptive_rtr.graph.functions import total
from adaptive_rtr.graph.nodes import Node
from adaptive_rtr.likelihood.groups import Groups
from adaptive_rtr.likelihood.nesting import Nesting
from adaptive_rtr.tables.ranges import offsets, owners
from adaptive_rtr.tape.data import GroupedColumns
from adaptive_rtr.tracing.array import Traced
from adaptive_rtr.tracing.trace import Trace

from ...data.grouping import Grouping
from ...spec.specification import Specification
from ...spec.stages import Stages, answers
from ...spec.written.indicators import Indicator
from ...spec.written.inputs import TableInputs, View
from ...spec.written.nodes import ModelNodes
from .situations import Situations
from .ties import log_probabilities_of_ties


@dataclass(frozen=True, eq=False)
class PeopleColumns(GroupedColumns):
    """A graph's table by person, with what a mixture of classes needs to know of each."""

    members: np.ndarray

    @classmethod
    def with_members(cls, columns: GroupedColumns, members: np.ndarray) -> Self:
        return cls(columns.table, columns.groups, columns.nesting, columns.places, members)

    def of(self, groups: np.ndarray) -> Self:
        columns = GroupedColumns(self.table, self.groups, self.nesting, self.places)
        return self.with_members(columns.of(groups), self.members[groups])


def likelihood_graph(
    specification: Specification, grouping: Grouping, *, with_indicators: bool = True
) -> tuple[Trace, GroupedColumns]:
    """Return a line's log-likelihood, and the lines of each person."""
    stages = answers(grouping)
    first_line = np.searchsorted(stages.situation, grouping.first_situation).astype(np.int64)
    nesting = Nesting(np.arange(len(first_line)), first_line)
    if specification.within:
        by_situation = offsets(np.bincount(stages.situation))
        nesting = Nesting(grouping.first_situation.astype(np.int64), by_situation)
    situations = Situations(specification, grouping, stages.situation, np.diff(nesting.first_row))
    terms, nodes, inputs = [_of_answers(situations, stages)], situations.nodes, situations.inputs

    person = owners(first_line)
    is_first = np.diff(person, prepend=-1) > 0
    written = specification.written
    for indicator in written.measurements if written and with_indicators else ():
        outcomes = written.outcomes(indicator, grouping)[person]  # type: ignore[union-attr]
        if (is_answered := ~np.isnan(outcomes)).any():
            view = situations.person._replace(used=is_answered)
            density = log_density(specification, indicator, outcomes, nodes, inputs, view)
            terms.append(inputs.column(is_answered & is_first).times(density))

    groups = Groups(grouping.keys, grouping.input_order.astype(np.int64), np.diff(first_line))
    found = Trace(total(terms), nodes.parameters, nodes.latents, inputs.table)
    return found, GroupedColumns(found.table, groups, nesting, stages.references)


def density_arguments(
    specification: Specification, indicator: Indicator, nodes: ModelNodes, view: View
) -> list[Node]:
    """Return the arguments of an indicator's density, followed by any cut points."""
    assert specification.written is not None
    what = f"the indicator {show(indicator.column)}"
    own = [nodes.expression(tree, view, what) for tree in indicator.trees]
    return own + [nodes.values[name] for name in specification.written.cuts(indicator)]


def log_density(
    specification: Specification,
    indicator: Indicator,
    outcomes: np.ndarray,
    nodes: ModelNodes,
    inputs: TableInputs,
    view: View,
) -> Node:
    """Return the log-density of each line's outcome. Lines that the view does not use get any."""
    arguments = density_arguments(specification, indicator, nodes, view)
    first, *others = (Traced(inputs.recorder, each, ()) for each in arguments)
    outcomes = np.where(view.used, outcomes, outcomes[view.used][0])
    density = getattr(densities, indicator.density)
    return density(outcomes, first, *([others] if indicator.is_ordered else others)).nodes.item()


def _of_answers(situations: Situations, stages: Stages) -> Node:
    """The log-probability of each stage's answer."""
    lines, utilities = np.arange(len(stages.references)), situations.utilities

    def at(rows: np.ndarray, values: list[Node], used: np.ndarray | slice = slice(None)) -> Node:
        pairs = zip(situations.flags(lines[used], rows[used]), values, strict=True)
        return total([flag.times(value) for flag, value in pairs])

    if stages.worst_rows is not None:
        difference = at(stages.references, utilities) - at(stages.worst_rows[0], utilities)
        return situations.has_pair.times(difference - situations.log_sum_of_pairs())
    if stages.signs is not None:
        utilities = [situations.inputs.column(stages.signs) * each for each in utilities]
    if stages.tie_sizes is not None:  # a tie counts in the line of its first member
        # A stage with no lower rows is certain. Its own row stands in, to keep the log-sum finite.
        is_last = stages.sizes == 0
        sizes = stages.tie_sizes * ~is_last
        lower = situations.flags(
            np.r_[lines.repeat(stages.sizes), lines[is_last]],
            np.r_[stages.others, stages.references[is_last]],
        )
        members = [
            at(np.roll(stages.references, -k), utilities, sizes > k) for k in range(sizes.max())
        ]
        by_size = log_probabilities_of_ties(members, situations.logit(utilities, lower)[1])
        column = situations.inputs.column
        return total([column(sizes == size).times(x) for size, x in enumerate(by_size, start=1)])
    in_stage = np.r_[lines, lines.repeat(stages.sizes)], np.r_[stages.references, stages.others]
    found = at(stages.references, situations.logit(utilities, situations.flags(*in_stage))[0])
    return found if stages.weights is None else situations.inputs.column(stages.weights) * found
