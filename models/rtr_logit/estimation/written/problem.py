"""The `EstimationProblem` protocol for a model that is run as a graph."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import comb

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.likelihood.checkpoint import fingerprint
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.kernel import Kernel
from adaptive_rtr.likelihood.options import thread_count
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.starts import Outcome
from adaptive_rtr.tables.ranges import owners
from adaptive_rtr.tape.data import GroupedColumns

from ...data.grouping import Grouping
from ...kernel.written.forecast import WrittenForecast
from ...kernel.written.likelihood import PeopleColumns
from ...kernel.written.simulation import simulate
from ...protocols.problem import CHOICES_ALONE, DATA_CHECKSUM, Simulated
from ...spec.design import build_design
from ...spec.saved_form import save_specification
from ...spec.specification import Specification
from ...spec.stages import answers
from ..logit_problem import HELD_OUT_DRAWS, HeldOutForecast, LogitProblem
from .estimate import estimate
from .tapes import Tapes

#: The draws for each person behind the log-likelihood of the choices alone.
CHOICES_ALONE_DRAWS = 256


@dataclass(frozen=True)
class WrittenProblem(LogitProblem):
    """A problem whose kernel is a tape. Its `design` holds the utility's slopes at some point."""

    tapes: Tapes
    #: The positions of its people among those of the data, of which a resample has only some.
    people: np.ndarray

    @classmethod
    def of(cls, linear: LogitProblem, grouping: Grouping) -> Self:
        """Return the problem with the specification, design, weights and bounds of another."""
        tapes = Tapes(linear.specification.one_class, grouping, linear.pooled.bounds)
        everybody = np.arange(len(grouping.people))
        return cls(
            linear.specification, linear.design, linear.weights, linear.bounds, tapes, everybody
        )

    @property
    def grouping(self) -> Grouping:
        return self.tapes.grouping

    @property
    def has_all_people(self) -> bool:
        return len(self.people) == len(self.grouping.people)

    @property
    def class_kernel(self) -> Kernel:
        kernel = self.tapes.compiled.kernel
        assert isinstance(kernel.data, GroupedColumns)
        columns = kernel.data if self.has_all_people else kernel.data.of(self.people)
        return kernel.on(PeopleColumns.with_members(columns, self.design.membership_traits))

    @property
    def has_kinks(self) -> bool:
        return self.tapes.has_kinks

    @property
    def null_loglike(self) -> float:
        stages = answers(self.grouping)
        if (tied := stages.tie_sizes) is None:
            return super().null_loglike
        # Any `tied` of a stage's alternatives are equally likely to be those that come first.
        by_stage = np.log(comb(stages.sizes + tied, tied))
        by_person = np.bincount(owners(self.grouping.first_situation)[stages.situation], by_stage)
        return -float(self.weights @ by_person[self.people])

    @cached_property
    def identity(self) -> dict[str, Any]:
        found, data = super().identity, self.tapes.compiled.kernel.data
        assert isinstance(data, GroupedColumns)
        return found | {
            "model's expressions": fingerprint(save_specification(self.specification)),
            DATA_CHECKSUM: fingerprint(found[DATA_CHECKSUM], data.table),
        }

    def with_frequencies(self, times: np.ndarray) -> Self:
        return replace(super().with_frequencies(times), people=self.people[np.flatnonzero(times)])

    def linearized(self, coefficients: np.ndarray) -> Self:
        """Return the problem with a design that has the utility's slopes at these coefficients."""
        specification, grouping = self.specification, self.grouping
        at = dict(zip(specification.coefficients, coefficients, strict=True))
        design = build_design(specification, grouping, answers(grouping), at)
        return replace(self, design=design if self.has_all_people else design.of(self.people))

    def for_specification(self, specification: Specification, bounds: Box) -> Self:
        """Return the problem of another model with one class, on the same people."""
        tapes = Tapes(specification, self.grouping, bounds)
        return replace(self, specification=specification, bounds=bounds, tapes=tapes)

    def estimate(
        self, settings: Settings, start: dict[int, float], n_starts: int | None, context: FitContext
    ) -> list[Outcome]:
        if self.specification.has_linear_utility:
            return super().estimate(settings, start, n_starts, context)
        return estimate(self, settings, start, n_starts, context)

    def fit_measures(self, estimates: np.ndarray) -> dict[str, float]:
        if not (self.specification.written and self.specification.written.indicators):
            return {}
        # With every parameter fixed, no derivatives in them are built.
        held = estimates[self.specification.class_positions[0]]
        choices = replace(
            self, tapes=replace(self.tapes, bounds=Box(held, held), with_indicators=False)
        )
        return {
            CHOICES_ALONE: choices.loglike(
                estimates, CHOICES_ALONE_DRAWS, "auto", 0, thread_count(None)
            )
        }

    def simulate(self, grouping: Grouping, params: np.ndarray, seed: int) -> Simulated:
        return simulate(self.specification, grouping, params, seed)

    def _held_out_forecast(self, grouping: Grouping, threads: int) -> HeldOutForecast:
        # Without past choices, a forecast does not read the estimates.
        forecast = WrittenForecast(self.specification, grouping, None, np.zeros(0), HELD_OUT_DRAWS)
        person = grouping.person_of_row
        return lambda held_out, params: forecast.probabilities(params) * held_out[person]
