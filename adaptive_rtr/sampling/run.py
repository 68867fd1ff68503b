"""One run on a mean: units, a feasible start, the loop, and the check on fresh draws."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult

from ..accuracy.control import Rule
from ..accuracy.minimize import solve
from ..accuracy.target import Target
from ..constraints.forms import Form
from ..constraints.region import Infeasible, infeasible_fields
from ..core.model import Model
from ..core.objective import Array
from ..core.options import Options
from ..core.result import unstarted
from ..core.secant import SECANTS
from ..core.status import Halt, NotFinite, Status
from .audit.control import Audit
from .audit.units import find_units
from .composite import OUTER_FAULT, CompositeMean
from .constrained import MeanConstraints
from .mean import SampleMean
from .validation import validate

#: The independent sequences of draws that one seed gives.
SEARCH, VALIDATION = 0, 1
#: A sample on which the problem makes no sense gives way to one so many times as large.
MORE_DRAWS = 8


@dataclass
class Run:
    mean: SampleMean
    options: Options
    forms: list[Form]
    rule: Rule
    target: Target
    x_se_tol: Array | None
    find_units: bool
    estimate_last: bool

    def result(self, first: int, fresh: int) -> OptimizeResult:
        """A small sample may be infeasible, or leave `outer` undefined, by chance alone."""
        while True:
            try:
                return self._attempt(first, fresh)
            except Infeasible as clash:
                region, first, x = self._region(), max(first, clash.n), clash.rows.x
                assert region is not None
                with suppress(Halt):
                    if first >= self.target.max_samples or region.is_sure(clash):
                        return infeasible(
                            clash, self.mean.work, constraint_se=region.errors(x, first)
                        )
                self.options = replace(self.options, x0=x)
            except Halt as halt:
                return _unstarted(self.options.x0, halt.status, "", first, self.mean.work)
            except NotFinite as error:
                if first >= self.target.max_samples or not str(error).startswith(OUTER_FAULT):
                    raise
            first = min(self.mean.round_size(MORE_DRAWS * first), self.target.max_samples)

    def _attempt(self, first: int, fresh: int) -> OptimizeResult:
        mean, options, region = self.mean, self.options, self._region()
        if region:  # units are best found where the run will be
            wanted = region.prepare_flat(options.x0, first)
            if wanted != first:
                first = min(mean.round_size(wanted), self.target.max_samples)
            options = replace(options, x0=region.entered(options.x0, first))
        if self.find_units:
            options = find_units(mean, options, first)
        region = self._region()
        control = Audit(mean, self.rule, first, self.target, self.estimate_last, self.x_se_tol)
        secant = SECANTS["bfgs" if mean.integrand.dense else "l-bfgs"]
        result, model = solve(control, options, secant, region)
        result.update(region.report(model) if region else {}, validation=None)
        del result["evaluation"]
        if fresh and result.status is not Status.INTERRUPTED:
            with suppress(KeyboardInterrupt):  # the answer stands without its check
                self._add_validation(result, model, fresh)
        return result

    def _region(self) -> MeanConstraints | None:
        if not (self.forms and isinstance(self.mean, CompositeMean)):
            return None
        return MeanConstraints(self.mean, self.forms)

    def _add_validation(self, result: OptimizeResult, model: Model, n: int) -> None:
        used = self.mean.integrand
        source, stream = used.source.independent(), (used.stream[0], VALIDATION)
        integrand = replace(used, source=source, stream=stream)
        fresh = replace(self.mean, integrand=integrand, budget=math.inf, checkpoint=None)
        evaluation = fresh.evaluate(model.x, n)
        result.validation = validate(model, evaluation, n)
        if self.forms and isinstance(fresh, CompositeMean):
            region = MeanConstraints(fresh, self.forms)
            plain = region.restated(model.x, evaluation, None)
            rows = region.rows(model.x, n, evaluation)
            result.validation.update(
                fun=plain.value, jac=plain.gradient, constraint_values=rows.values
            )
        result.work += fresh.work


def infeasible(clash: Infeasible, work: int, **fields: Array) -> OptimizeResult:
    result = _unstarted(clash.rows.x, Status.INFEASIBLE, str(clash), clash.n * bool(work), work)
    result.update(infeasible_fields(clash) | fields)
    return result


def _unstarted(x: Array, status: Status, remark: str, n: int, work: int) -> OptimizeResult:
    errors = {"x_se": np.full_like(x, np.nan), "fun_se": math.nan, "validation": None}
    return unstarted(x, math.nan, status, remark, n_samples=n, work=work, **errors)
