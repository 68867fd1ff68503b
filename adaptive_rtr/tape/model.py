"""A graph with latents, compiled to tapes: all of its kernel but the data."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..accumulation.indices import IndexMap
from ..graph.nodes import BY_DRAW, Node, in_order
from .indices import find_indices, log_signs
from .nested import ModeFinder
from .programs import Coefficients, GroupProgram, group_programs


@dataclass(frozen=True)
class LatentModel:
    """The tapes of a model, and the structure of its indices.

    First come the indices with latents. Each parameter that acts in any other way is an index too.
    """

    #: For derivatives in the indices, and in any inner latents, of orders 0, 1 and 2.
    programs: tuple[GroupProgram, ...]
    #: Its parameters are the `coefficients`.
    index_map: IndexMap
    coefficients: Coefficients
    #: The number of indices with latents.
    n_inputs: int
    #: As in `LatentDependence`.
    log_signs: np.ndarray
    #: None with one level of groups.
    mode_finder: ModeFinder | None
    #: Whether the inner latents may follow the indices.
    inner_is_movable: bool
    #: The value and its derivative in the inner latents, for `steps.py`. None with one level.
    step_search: GroupProgram | None

    @classmethod
    def of(
        cls,
        loglike: Node,
        parameters: Sequence[Node],
        free: np.ndarray,
        dimensions: tuple[int, int],
        at_jumps: Collection[int] = (),
    ) -> Self:
        """Return the model of a row's log-likelihood.

        `dimensions` are the numbers of outer and inner latents. `at_jumps` are the latents in which
        the log-likelihood is discontinuous. Their draws must not move with the parameters, since
        the derivatives would miss the draws that cross a jump.
        """
        (outer, n_inner), size = dimensions, len(parameters)
        indexed = find_indices(loglike, outer)
        root, used = indexed.root, set(in_order([indexed.root]))
        variables = [each for each, is_free in zip(parameters, free, strict=True) if is_free]
        direct = [each for each in variables if each in used]
        forms = [*indexed.forms, *({0: each} for each in direct)]
        inner = [root.graph.input("latent", outer + j, BY_DRAW) for j in range(n_inner)]
        indices, inputs = [*indexed.indices, *direct], [*indexed.indices, *inner]

        index_map = IndexMap(
            index_of=np.array([k for k, form in enumerate(forms) for _ in form], np.int64),
            factor_of=np.array([factor for form in forms for factor in form], np.int64),
            n_indices=len(forms),
            is_normal=np.array([j not in at_jumps for j in range(outer)]),
        )
        coefficients = [each for form in forms for each in form.values()]
        return cls(
            programs=group_programs(root, inputs, [*indices, *inner], size, inner),
            index_map=index_map,
            coefficients=Coefficients.of(coefficients, variables, size),
            n_inputs=len(indexed.indices),
            log_signs=np.r_[log_signs(indexed), np.zeros(len(direct))],
            mode_finder=ModeFinder.of(root, inputs, indices, inner, size) if inner else None,
            inner_is_movable=all(j < outer for j in at_jumps),
            step_search=group_programs(root, inputs, inner, size, inner)[1] if inner else None,
        )

    @property
    def inner_dimensions(self) -> int:
        return 0 if self.mode_finder is None else self.mode_finder.dimensions
