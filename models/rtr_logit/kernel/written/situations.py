"""The utilities and probabilities of the alternatives in some choice situations, as nodes.

Each line of the graph's table is a situation, and has a *slot* for each alternative. A slot holds
one alternative throughout, or else the first of each situation, the second, and so on. In a line
that has no alternative for it, a slot is absent. So five *rows* of the data make two lines:

    situation   slot 0 (bus)   slot 1 (car)   slot 2 (rail)
    1           row 0          row 1          row 2
    2           row 3          absent         row 4
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from adaptive_rtr.graph.functions import logsumexp, total, truth, where
from adaptive_rtr.graph.nodes import Node

from ...data.grouping import Grouping
from ...spec.nests import ONE, Tree
from ...spec.specification import Specification
from ...spec.written.inputs import TableInputs, View
from ...spec.written.nodes import ModelNodes

#: Each alternative gets a slot of its own if that takes at most this many times the fewest slots.
#: The terms that an alternative lacks then drop out of its utility.
SPARE_SLOT_RATIO = 1.5


class Situations:
    """The nodes of a model on some situations of the data, which may be repeated."""

    def __init__(
        self,
        specification: Specification,
        grouping: Grouping,
        situations: np.ndarray,
        group_sizes: np.ndarray,
    ) -> None:
        """`situations` has one for each line. `group_sizes` is as in `TableInputs`."""
        self._specification, self._grouping = specification, grouping
        self.inputs = TableInputs(group_sizes)
        self.person = View.of(grouping.first_row[situations])
        self.nodes = ModelNodes(specification, grouping.table, self.inputs, self.person)
        situation, (codes, labels) = grouping.situation_of_row, grouping.alternatives
        #: Each row's slot.
        self.slot = np.arange(len(situation)) - grouping.first_row[situation]
        if specification.nests.names or len(labels) <= SPARE_SLOT_RATIO * (self.slot.max() + 1):
            self.slot = codes
        rows = np.full((self.slot.max() + 1, len(grouping.first_row) - 1), -1)
        rows[self.slot, situation] = np.arange(len(situation))
        self.views = [
            View(np.where(each < 0, self.person.rows, each), each >= 0)
            for each in rows[:, situations]
        ]

    @classmethod
    def each(cls, specification: Specification, grouping: Grouping) -> Situations:
        """Return a line for each situation of the data, in groups by person."""
        lines = np.arange(len(grouping.first_row) - 1)
        return cls(specification, grouping, lines, np.diff(grouping.first_situation))

    @cached_property
    def present(self) -> list[Node]:
        """For each slot, 1 in the lines that have its alternative."""
        return [self.inputs.column(view.used) for view in self.views]

    @cached_property
    def utilities(self) -> list[Node]:
        slots = list(zip(self.views, self.present, strict=True))
        return [
            self.nodes.utility(view, slots[:j] + slots[j + 1 :])
            for j, view in enumerate(self.views)
        ]

    def flags(self, lines: np.ndarray, rows: np.ndarray) -> list[Node]:
        """Return for each slot a column that is 1 where a line is paired with the slot's row."""
        found = np.zeros((len(self.views), len(self.person.rows)))
        found[self.slot[rows], lines] = 1
        return [self.inputs.column(each) for each in found]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """Return each row's value from slots × lines, where the lines are those of `each`."""
        return values[self.slot, self._grouping.situation_of_row]

    def probabilities(self) -> list[Node]:
        """Return each slot's probability of being chosen or, in maxdiff, of being named best."""
        if not self._specification.maxdiff:
            logs = self.logit(self.utilities, self.present)[0]
            return [flag.times(x.apply("exp")) for flag, x in zip(self.present, logs, strict=True)]
        over_pairs, zero = self.log_sum_of_pairs(), self.nodes.graph.zero
        found = [zero] * len(self.views)
        for best, both, difference in self._pairs:
            found[best] += both.times((difference - over_pairs).apply("exp"))
        return [where(self.has_pair, *each) for each in zip(found, self.present, strict=True)]

    def logit(self, utilities: Sequence[Node], present: Sequence[Node]) -> tuple[list[Node], Node]:
        """Return each slot's log-probability, and the log-sum (Train 2009, chapter 4).

        Without nests these are Vⱼ − log Σ exp(V) and log Σ exp(V): the tree is its root alone.
        A nest's value is λ log Σ exp((value + log α) / λ) over its members. An alternative's
        probability is the sum, over its paths from the root, of the products along them.
        """
        tree, graph = self._tree, self.nodes.graph
        coefficients = [self.nodes.values[name] for name in self._specification.coefficients]
        values, flags = list(utilities), list(present)
        #: For each node of the tree, the log-probability of each path to a slot below it.
        paths = [[(j, graph.zero)] for j in range(tree.leaves)]
        for nest, position in enumerate(tree.lambda_position):
            scale = graph.one if position == ONE else coefficients[position]
            edges = range(*tree.first_edge[nest : nest + 2])
            members = [tree.child[edge] for edge in edges]
            terms = [
                (values[child] + _log_share(tree, edge, coefficients)) / scale
                for edge, child in zip(edges, members, strict=True)
            ]
            log_sum = _log_sum([flags[child] for child in members], terms, graph.zero)
            values.append(scale * log_sum)
            flags.append(truth(total([graph.zero, *(flags[child] for child in members)])))
            paths.append(
                [
                    (j, within + (term - log_sum))
                    for child, term in zip(members, terms, strict=True)
                    for j, within in paths[child]
                ]
            )
        by_slot: list[list[Node]] = [[] for _ in utilities]
        for j, log_probability in paths[-1]:
            by_slot[j].append(log_probability)
        return [each[0] if len(each) == 1 else logsumexp(each) for each in by_slot], values[-1]

    def log_sum_of_pairs(self) -> Node:
        """Return the log of maxdiff's denominator (Marley and Louviere 2005)."""
        flags, terms = ([each[k] for each in self._pairs] for k in (1, 2))
        return _log_sum(flags, terms, self.nodes.graph.zero)  # type: ignore[arg-type]

    @cached_property
    def has_pair(self) -> Node:
        """1 in the lines with two alternatives or more."""
        return self.inputs.column(np.sum([view.used for view in self.views], axis=0) > 1)

    @cached_property
    def _pairs(self) -> list[tuple[int, Node, Node]]:
        """For each ordered pair: the best's slot, whether both are present, and the difference."""
        slots = list(enumerate(zip(self.present, self.utilities, strict=True)))
        return [(j, p * q, a - b) for j, (p, a) in slots for k, (q, b) in slots if j != k]

    @cached_property
    def _tree(self) -> Tree:
        """The nests over the slots. Without any, it is the root alone."""
        nests, table = self._specification.nests, self._grouping.table
        in_no_nest: list[str | None] = [None] * len(self.views)
        leaves = nests.leaves_of(table) if nests.names else in_no_nest
        nothing = dict.fromkeys(["leaf", "reference", "scale"], np.zeros(0, np.int64))
        return nests.tree(leaves, self._specification.coefficients, **nothing)


def _log_sum(flags: Sequence[Node], terms: Sequence[Node], zero: Node) -> Node:
    """log Σ exp(term) over the terms that are flagged, and −∞ if none is."""
    pairs = zip(flags, terms, strict=True)
    return logsumexp(
        [where(flag, term, zero - math.inf) for flag, term in pairs] or [zero - math.inf]
    )


def _log_share(tree: Tree, edge: int, coefficients: Sequence[Node]) -> Node:
    """log α of an edge, as `Tree` encodes it."""
    first, rest = tree.share[edge], tree.rest[edge]
    if first == ONE:
        return coefficients[0].graph.zero
    share = 1 - total(coefficients[first : first + rest]) if rest else coefficients[first]
    return share.apply("log")
