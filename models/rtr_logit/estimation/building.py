"""From a specification and its data to the problem that estimates it."""

from typing import Any

from ..data.choices import ChoiceData
from ..spec.design import build_design
from ..spec.specification import Specification
from ..spec.stages import answers
from .logit_problem import LogitProblem
from .options import check_bounds
from .written.problem import WrittenProblem


def problem_of(
    specification: Specification, data: ChoiceData, fixed: Any, bounds: Any
) -> LogitProblem:
    """Return the problem, on the logit's own kernel wherever that can take the model."""
    box, grouping = check_bounds(specification, fixed, bounds), data._grouping
    stages = answers(grouping)
    design = build_design(specification, grouping, stages)
    linear = LogitProblem(specification, design, data._weights, box)
    needs_graph = specification.needs_graph or stages.tie_sizes is not None
    return WrittenProblem.of(linear, grouping) if needs_graph else linear
