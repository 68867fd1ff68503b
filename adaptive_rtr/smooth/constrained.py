"""A function without noise under constraints: its Lagrangian, and its feasible set."""

from dataclasses import replace

from ..constraints.face import Face
from ..constraints.forms import Form
from ..constraints.region import Constraints
from ..core.objective import Array, Evaluation, Objective
from .function import Function


class Constrained(Constraints, Objective):
    """An evaluation's `details` are the function's own evaluation."""

    def __init__(self, function: Function, forms: list[Form]) -> None:
        super().__init__(forms, function.options)
        self._function = function

    @property
    def work(self) -> int:  # type: ignore[override]
        return self._function.work

    def evaluate(self, x: Array, n: int = 1) -> Evaluation:
        return self.restated(x, Evaluation(value=0, details=self._function.evaluate(x)), self.face)

    def differentiate(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        plain = self._function.differentiate(x, n, evaluation.details)
        return self.restated(x, replace(evaluation, details=plain), self.face)

    def restated(self, x: Array, evaluation: Evaluation, face: Face | None) -> Evaluation:
        plain: Evaluation = evaluation.details
        value, gradient = plain.value, plain.gradient
        if face is not None and face.multipliers.any():
            value += float(face.penalty(self.exact.values(x)).sum())
            if gradient is not None:
                gradient = gradient + face.multipliers @ self.exact.jacobian(x)
        return replace(plain, value=value, gradient=gradient, details=plain)
