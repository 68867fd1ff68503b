"""The nests of a nested or cross-nested logit, and their tree as arrays for the kernel.

Each nest has a dissimilarity parameter λ. An alternative that is in several nests has a share α in
each, its allocation parameter (Train 2009, chapter 4).
"""

import graphlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from adaptive_rtr import checks
from adaptive_rtr.errors import InputError, label, listing, show, unknown
from adaptive_rtr.tables.ranges import offsets

from ..data.table import Table

#: In place of a coefficient's position: the λ, the share or the scale is the number one.
ONE = -1


class Tree(NamedTuple):
    """The tree of nests over one data set's alternatives, as arrays for the kernel.

    Nodes are the alternatives, then the nests with inner ones first, and last the root. An edge
    leads from a nest to one of its members, and several edges may lead to one alternative.
    Checkpoints hold a checksum of these fields, so their order must not change.
    """

    #: The number of alternatives.
    leaves: int
    #: For each nest and the root: where its edges start. It ends with the total.
    first_edge: np.ndarray
    #: For each nest and the root: the position of its λ among the coefficients, or `ONE`.
    lambda_position: np.ndarray
    #: For each edge: the node that it leads to, and its share α. That is the coefficient at `share`
    #: if `rest` is zero, and otherwise one minus the sum of `rest` coefficients from there on.
    child: np.ndarray
    share: np.ndarray
    rest: np.ndarray
    #: Each row's alternative; each situation's reference, and the coefficient that is its scale.
    leaf: np.ndarray
    reference: np.ndarray
    scale: np.ndarray

    def of(self, situations: Any, rows: Any) -> Tree:
        """Return the same tree for some situations and their rows."""
        return self._replace(
            leaf=self.leaf[rows], reference=self.reference[situations], scale=self.scale[situations]
        )


#: Stands for no tree in compiled code, which then needs compiling only once.
EMPTY_TREE = Tree(0, *np.zeros((8, 0), np.int64))


@dataclass(frozen=True)
class Nests:
    """The nests of a model, by name and apart from any data."""

    #: For each nest, the alternatives and the nests in it.
    alternatives: dict[str, list[str]]
    inner: dict[str, list[str]]
    #: The name of each nest's λ. A nest with a single member has none.
    lambdas: dict[str, str]

    @classmethod
    def learn(cls, nests: Any, shared_lambda: Any, table: Table) -> Self:
        """Check `MixedLogit`'s options of these names against a table, and return the nests."""
        example = '{"rail": ["tram", "train"]}'
        given = {
            label(name): each for name, each in checks.mapping("nests", nests, example).items()
        }
        if given and table.alt is None:
            raise InputError("nests needs the alternatives' labels; name the alt column")
        labels = [label(each) for each in table.codes(table.alt)[1]] if given else []
        for name, members in given.items():
            if not isinstance(members, list | tuple | set) or not members:
                raise InputError(f"nest {show(name)} must list its members, like {example}")
        alternatives: dict[str, list[str]] = {name: [] for name in given}
        inner: dict[str, list[str]] = {name: [] for name in given}
        for name, members in given.items():
            for member in sorted(set(map(label, members))):
                position = table.find(table.alt, member, labels)
                if member in given and member != name:
                    if position is not None and member not in map(label, given[member]):
                        raise InputError(
                            f"{show(member)} names both an alternative and a nest; rename the nest"
                        )
                    inner[name].append(member)
                elif position is None:
                    raise unknown("alternative", member, [*labels, *given], f"in nest {show(name)}")
                elif labels[position] not in alternatives[name]:
                    alternatives[name].append(labels[position])
        with_lambda = [name for name in given if len(alternatives[name]) + len(inner[name]) > 1]
        found = cls(alternatives, inner, _lambda_names(with_lambda, shared_lambda))
        for name in found.order:
            if name in with_lambda and found.alternatives_within(name) == set(labels):
                raise InputError(
                    f"nest {show(name)} holds every alternative, so its lambda is confounded with "
                    "the scale of utility; remove that nest"
                )
        return found

    @cached_property
    def order(self) -> list[str]:
        """The nests, each after those inside it."""
        children = [name for names in self.inner.values() for name in names]
        if twice := [name for name in children if children.count(name) > 1]:
            raise InputError(
                f"nest {show(twice[0])} is in two nests, which only an alternative can be; "
                "list its alternatives there instead"
            )
        try:
            return list(graphlib.TopologicalSorter(self.inner).static_order())
        except graphlib.CycleError as error:
            raise InputError(
                f"nests {listing(error.args[1][1:])} contain each other; remove one from the other"
            ) from None

    def check(self) -> None:
        """Raise unless the parts agree, as they may not in a damaged file."""
        if not set(self.lambdas) <= set(self.order) == set(self.inner) == set(self.alternatives):
            raise InputError("its nests do not fit each other")

    def alternatives_within(self, nest: str) -> set[str]:
        """Return the alternatives in a nest, those of its inner nests included."""
        return set(self.alternatives[nest]).union(*map(self.alternatives_within, self.inner[nest]))

    @cached_property
    def nests_of(self) -> dict[str, list[str]]:
        """For each alternative in any nest, the nests that list it."""
        found: dict[str, list[str]] = {}
        for nest, members in self.alternatives.items():
            for member in members:
                found.setdefault(member, []).append(nest)
        return found

    @cached_property
    def shares(self) -> dict[str, list[str]]:
        """For each alternative in several nests, its shares' names. The last nest has the rest."""
        crossed = {each: nests for each, nests in self.nests_of.items() if len(nests) > 1}
        return {
            each: [f"alpha.{nest}.{each}" for nest in nests[:-1]] for each, nests in crossed.items()
        }

    @property
    def names(self) -> list[str]:
        """The names of the parameters: each λ, and then each α."""
        shares = [name for names in self.shares.values() for name in names]
        return [*dict.fromkeys(self.lambdas.values()), *shares]

    def leaves_of(self, table: Table) -> list[str | None]:
        """Return each of a table's alternatives as the nests spell it, or None if it is in none."""
        if table.alt is None:
            raise InputError("the model has nests, so the data must name its alt column")
        known = list(self.nests_of)
        found = (table.find(table.alt, each, known) for each in table.codes(table.alt)[1])
        return [None if position is None else known[position] for position in found]

    def tree(
        self, leaves: list[str | None], coefficients: list[str], **of_data: np.ndarray
    ) -> Tree:
        """Return the tree over a data set's alternatives, with None for any in no nest.

        `of_data` are the last three fields of `Tree`.
        """
        node = {name: len(leaves) + at for at, name in enumerate(self.order)}
        edges = []
        for nest in self.order:
            own = [(at, each) for at, each in enumerate(leaves) if each in self.alternatives[nest]]
            edges.append([(at, *self._share(str(each), nest, coefficients)) for at, each in own])
            edges[-1] += [(node[name], ONE, 0) for name in self.inner[nest]]
        nested = {child for nest in edges for child, _, _ in nest}
        edges.append([(at, ONE, 0) for at in range(len(leaves) + len(node)) if at not in nested])
        lambda_positions = [
            coefficients.index(self.lambdas[name]) if name in self.lambdas else ONE
            for name in self.order
        ]
        child, share, rest = np.array(
            [edge for nest in edges for edge in nest], dtype=np.int64
        ).T.copy()
        first_edge = offsets(np.array([len(nest) for nest in edges]))
        return Tree(
            len(leaves),
            first_edge,
            np.array([*lambda_positions, ONE], dtype=np.int64),
            child,
            share,
            rest,
            **of_data,
        )

    def _share(self, alternative: str, nest: str, coefficients: list[str]) -> tuple[int, int]:
        """Return the `share` and `rest` of the edge from a nest to an alternative."""
        if not (names := self.shares.get(alternative)):
            return ONE, 0
        first, position = coefficients.index(names[0]), self.nests_of[alternative].index(nest)
        return (first + position, 0) if position < len(names) else (first, len(names))


NO_NESTS = Nests({}, {}, {})


def _lambda_names(nests: list[str], shared: Any) -> dict[str, str]:
    """Return the name of each nest's λ, given the option `shared_lambda`."""
    if isinstance(shared, bool | np.bool_):
        if shared and len(nests) < 2:
            raise InputError("shared_lambda needs two nests with more than one member each")
        return {nest: "lambda" if shared else f"lambda.{nest}" for nest in nests}
    groups = shared if isinstance(shared, list | tuple) else None
    if groups is not None and all(isinstance(each, str) for each in groups):
        groups = [groups]
    if groups is None or not all(isinstance(each, list | tuple) for each in groups):
        raise InputError(
            f'shared_lambda must be true, or list nests like ["bus", "rail"], not {show(shared)}'
        )
    names = {nest: f"lambda.{nest}" for nest in nests}
    for group in groups:
        for nest in group:
            if label(nest) not in nests:
                raise unknown("nest", nest, nests, "in shared_lambda")
            names[label(nest)] = "lambda." + "_".join(map(label, group))
    return names
