"""What a model says of itself in the summary and the report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

AnswerKind = Literal[
    "choice", "rank-ordered", "best-worst", "dual-response", "counts", "constant-sum"
]
#: The axis label for standard deviations. Those that a Cholesky factor implies share their panel.
STANDARD_DEVIATION_LABEL = "standard deviation over people"


class DerivedRows(NamedTuple):
    """Functions of some parameters, which follow the parameters in the table of estimates."""

    names: list[str]
    #: The positions of the parameters that they depend on.
    positions: np.ndarray
    #: From the values of those parameters to one value for each name. A fit keeps it, so it must
    #: be picklable.
    function: Callable[[np.ndarray], np.ndarray]


class ParameterSection(NamedTuple):
    """A section of the report that tests some parameters against a value other than zero."""

    heading: str
    explanation: str
    positions: np.ndarray
    null_value: float


@dataclass(frozen=True)
class Description:
    """A model's own part of the summary and the report. Only the title is required."""

    title: str
    #: The definition in words, like {"Utility": "price + time"}.
    terms: dict[str, str] = field(default_factory=dict)
    #: How to read the estimates; shown below them.
    notes: list[str] = field(default_factory=list)
    #: Sentences about the model for the paragraph on methods.
    methods: list[str] = field(default_factory=list)
    derived_rows: list[DerivedRows] = field(default_factory=list)
    derived_heading: str = "Derived from the estimates"
    sections: list[ParameterSection] = field(default_factory=list)
    #: For each parameter to plot, by position and in the order of display, the label of its axis.
    #: Parameters with one label share a panel. None plots all of them as "estimate".
    axis_labels: dict[int, str] | None = None
    #: The positions of the entries of Cholesky factors, which the report moves to its appendix.
    cholesky_positions: list[int] = field(default_factory=list)
    #: The price for the report's willingness to pay, if the user names none.
    default_price: str | None = None
    #: The categories in the utility itself. The report shows part-worths if there are any besides
    #: the alternatives' labels.
    utility_categories: set[str] = field(default_factory=set)
    #: The levels of each category that the model reads.
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: For each base level, which has no parameter: those of its category's other levels. All are
    #: named without a class, like "brand[A]".
    base_levels: dict[str, list[str]] = field(default_factory=dict)
    #: The labels of the alternatives that the definition names, as in nests.
    named_alternatives: list[str] = field(default_factory=list)
    #: The columns whose likelihood counts beside that of the choices.
    indicators: set[str] = field(default_factory=set)
