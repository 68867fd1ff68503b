"""Dynamic accuracy for a mean, with each of its plans checked before it is carried out."""

from dataclasses import dataclass

from ...accuracy.true_hessian import TrueHessian
from ...core.model import Model
from ...core.objective import Array
from ...core.state import Plan, State
from ...core.status import Status
from .errors import Errors
from .fresh import FreshDraws
from .gradients import Gradients
from .steering import Steering

VERDICTS = (Status.CONVERGED, Status.SAMPLE_LIMIT, Status.BUDGET_LIMIT)


@dataclass
class Audit(Steering):
    """Each check answers with another plan, or with None if it has no objection."""

    x_se_tol: Array | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.objective.integrand.composite:  # on fewer draws, the problem may make no sense
            self.floor = self.initial_samples
        if getattr(self.objective, "outer", None):
            self.hessian = TrueHessian(self.objective, self.target, subsampled=False)
        self._fresh = FreshDraws(self)
        self._gradients = [
            Gradients(self, part) for part in range(len(self.objective.integrand.parts))
        ]
        self._errors = Errors(self, self.x_se_tol)

    def plan(self, state: State) -> Plan:
        if not state.history:
            self._fresh.begin_sample(state)
        plan = super().plan(state)
        if plan.stop is Status.UNBOUNDED:
            return self._fresh.escape(state, plan) or plan
        plan = self._fresh.decrease(state, plan) or plan
        for gradients in self._gradients:
            if mended := gradients.check(state, plan):
                return mended
        if plan.n_samples > state.n_samples and plan.moved is None:
            return self._fresh.surprise(state, plan) or plan
        if plan.stop in VERDICTS and self._view(state).solved:
            for check in (self._errors.ties, self._fresh.verdict, self._errors.verdict):
                if other := check(state, plan):
                    return other
        return plan

    def wants_step(self, state: State) -> bool:
        self._fresh.begin_sample(state)
        return super().wants_step(state)

    def error_bars(self, state: State, model: Model | None) -> Array:
        tested = self._errors.x_se
        return super().error_bars(state, model) if tested is None else tested
