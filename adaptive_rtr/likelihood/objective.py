"""Minus the simulated log-likelihood, as an objective for the trust region.

It is composed of the draws (`Simulation`), a control variate for the last steps, and the `Parts`
that suit the kernel: a source of Hessians, a way of scaling, and tests for stale proposals. This
class passes the loop's calls on to them, and tells each what has changed.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, final

import numpy as np

from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from ..core.objective import Evaluation, Objective, Review
from . import group_subsample
from .accuracy import Assessment, ErrorRatios
from .allocation import nearest_power_of_two
from .control_variate import ControlVariate, Trial
from .group_sums import GroupSums
from .kernel import Sums
from .parts import Parts
from .point import Point
from .replicates import Replicates, replicate_count
from .sample import Sample
from .simulation import Simulation


def assessment_of(evaluation: Evaluation | None) -> Assessment:
    """Return the point and its errors behind an evaluation that has derivatives."""
    assert evaluation is not None and isinstance(evaluation.details, Assessment)
    return evaluation.details


@final
class SimulatedLikelihood(Objective):
    """Its variables are the free parameters, and its sample size is the draws for each group."""

    def __init__(self, simulation: Simulation, parts: Parts) -> None:
        self.simulation, self._parts = simulation, parts
        self.noise_decay = simulation.sample.shared.noise_decay
        # A set number of draws is used in full, and replicates measure the error of a full pass.
        self._has_few_groups = replicate_count(len(simulation.likelihood.weights)) > 0
        self._control_variate = ControlVariate(
            not (simulation.settings.draws or self._has_few_groups)
        )
        self._replicates = Replicates()
        #: How often the proposals have been fitted again at this sample size.
        self._refits = 0
        #: Whether a step has been planned on all the groups.
        self.has_used_all_groups = False
        #: Why the latest trial point with no likelihood had none, if that is known.
        self.fault: str | None = None

    @property
    def work(self) -> int:  # type: ignore[override]
        return self.simulation.work

    def refresh(self, x: np.ndarray, n: int) -> np.ndarray:
        """Make the first sample. `x` is then the free parameters as the user wrote them."""
        parameters = self.simulation.pivoting.parameters(x)
        self._select_groups(n)
        return self._refit(parameters, n)

    @np.errstate(all="ignore")  # a far trial point may overflow, and is then rejected
    def evaluate(self, x: np.ndarray, n: int) -> Evaluation:
        simulation, parts = self.simulation, self._parts
        parameters = simulation.pivoting.parameters(x)
        if not parts.gradient_with_value:
            return self._value_alone(parameters, n)
        is_short_step = self._control_variate.applies(parameters, simulation.counts(n))
        if not is_short_step and parts.hessians.needs_full_pass(parameters, n):
            return self._with_hessian(parameters, n, None)
        trial = self._control_variate.trial(simulation, parameters, n)
        fault = self._fault(parameters, n, trial.sums)
        return Evaluation(value=-trial.sums.totals.loglike, details=trial, fault=fault)

    @np.errstate(all="ignore")
    def differentiate(self, x: np.ndarray, n: int, evaluation: Evaluation) -> Evaluation:
        trial = evaluation.details if isinstance(evaluation.details, Trial) else None
        self._control_variate.accept(trial.base if trial else None)
        parameters = self.simulation.pivoting.parameters(x)
        has_new_scales = self._rescale(parameters)
        if evaluation.gradient is not None:
            if not has_new_scales:
                return evaluation
            point = replace(assessment_of(evaluation).point, likelihood=self.simulation.pivoted)
            return self._evaluation(self._assess_alone(point))
        if trial is not None:
            return self._with_hessian(parameters, n, trial.sums)
        if self._parts.hessians.needs_full_pass(parameters, n):
            return self._with_hessian(parameters, n, None)
        return self._with_hessian(parameters, n, self.simulation.with_scores(parameters, n))

    def reconsider(self, x: np.ndarray, n: int, review: Review) -> np.ndarray | None:
        """Replace the sample if its size changes, or if it no longer suits the parameters."""
        found = assessment_of(review.evaluation)
        point, simulation = found.point, self.simulation
        self.has_used_all_groups = not simulation.subsamples_groups
        simulation.threads.monitor.iteration(lambda: self._progress(found, review.n_samples))
        self._parts.hessians.review(simulation, n, review, point)
        is_stale = self._is_stale(point, n)
        if n != review.n_samples:
            return self._resize(x, found, review.n_samples, n, is_stale)
        if is_stale or self._must_flip_signs(point, n):
            self._refits += 1
            return self._refit(point.parameters, n)
        if self._control_variate.is_out_of_range(point.parameters):
            self._control_variate.disable()
            return x
        return None

    def round_size(self, n: int) -> int:
        """A power of two, unless the draws are automatic, and so rounded group by group."""
        is_automatic = self.simulation.settings.draws is None
        return n if is_automatic or n < WIDTH else int(nearest_power_of_two(n))

    def error_over_tolerance(self, evaluation: Evaluation) -> float:
        """Return the simulation error over its tolerance.

        It is infinite while the groups are subsampled, so that a run cannot stop then.
        """
        if self.simulation.subsamples_groups:
            return math.inf
        return assessment_of(evaluation).ratios.planned

    def point_at(self, x: np.ndarray, n: int) -> Point:
        """Return the point on a new sample of size n, in the parameters as the user wrote them."""
        x = self.refresh(x, n)
        return assessment_of(self.differentiate(x, n, self.evaluate(x, n))).ratios.point

    def final_point(self, evaluation: Evaluation, x: np.ndarray) -> Point:
        """Return the answer on all the groups, even if the run was cut short before them."""
        if self.simulation.subsamples_groups:
            return self.point_at(x, self.simulation.first_draws)
        return assessment_of(evaluation).ratios.point

    def stored(self, evaluation: Evaluation) -> dict[str, Any]:
        """Return all that the rest of the run depends on, at this evaluation, for a checkpoint."""
        parts = self._parts
        stored: dict[str, Any] = {
            "plain": {"fault": self.fault, "refits": self._refits},
            "points": {},
            "point": assessment_of(evaluation).point.stored,
        }
        for entries in (
            self.simulation.stored(),
            self._control_variate.stored(),
            parts.hessians.stored(),
            parts.scaling.stored(self.simulation.likelihood),
            *(test.stored() for test in parts.staleness),
        ):
            shared = {key: stored[key] | entries.get(key, {}) for key in ("plain", "points")}
            stored |= entries | shared
        return stored

    def restore(self, stored: dict[str, Any], n: int) -> Evaluation:
        """Take up what `stored` returned on a sample of size n, and return that evaluation."""
        simulation, parts = self.simulation, self._parts
        simulation.rescale(parts.scaling.restore(simulation.likelihood, stored))
        simulation.restore(stored, n)
        self._control_variate.restore(simulation, stored)
        parts.hessians.restore(simulation, stored)
        for test in parts.staleness:
            test.restore(simulation.blocks, stored)
        self.fault, self._refits = stored["plain"]["fault"], stored["plain"]["refits"]
        point = Point.restored(simulation.pivoted, simulation.blocks, stored["point"])
        work = simulation.work
        found = self._assess_alone(point) if stored["sample"] is None else self._assess(n, point)
        simulation.work = work  # any replicates were counted when they were first made
        return self._evaluation(found)

    def at_end(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Return what `stored` returned, without the sample unless replicates need it.

        The proposals are most of a checkpoint, and a run that has ended takes no more steps.
        """
        return stored if self._has_few_groups or not stored["sample"] else stored | {"sample": None}

    # Evaluations

    def _value_alone(self, parameters: np.ndarray, n: int) -> Evaluation:
        """The value with no derivatives, and the reason if it is not finite."""
        sums = self.simulation.sums(parameters, n, order=0)
        return Evaluation(value=-sums.totals.loglike, fault=self._fault(parameters, n, sums))

    def _fault(self, parameters: np.ndarray, n: int, sums: GroupSums) -> str | None:
        """Why the first group with no likelihood has none, if there is one and the model knows."""
        if math.isfinite(sums.totals.loglike):
            return None
        simulation, blocks = self.simulation, self.simulation.blocks
        inputs = simulation.sample.parts, simulation.counts(n).parts, sums.parts
        by_block = blocks.collect(partial(_first_broken, parameters), *inputs)
        for groups, found in zip(blocks.ranges, by_block, strict=True):
            if found is not None:
                kernel, (group, draws) = simulation.pivoted.kernel, found
                self.fault = self._parts.find_fault(kernel, parameters, groups.start + group, draws)
                return self.fault
        return None

    def _with_hessian(self, parameters: np.ndarray, n: int, sums: GroupSums | None) -> Evaluation:
        simulation, parts = self.simulation, self._parts
        found = parts.hessians.at(simulation, parameters, n, sums, partial(self._assess, n))
        for test in parts.staleness:
            test.observe(found.point)
        simulation.rescale(parts.scaling.after_derivatives(simulation.likelihood, found.point))
        return replace(
            self._evaluation(found), fault=self._fault(parameters, n, found.point.group_sums)
        )

    def _assess(self, n: int, point: Point) -> Assessment:
        found = self._assess_alone(point)
        replicated = self._replicates.added_to(found, self.simulation, n)
        return found if replicated is None else self._assess_alone(replicated)

    def _assess_alone(self, point: Point) -> Assessment:
        reported = self.simulation.pivoting.reported(point)
        accuracy = self.simulation.settings.accuracy
        return Assessment(point, ErrorRatios(reported, accuracy, self._parts.identification))

    def _evaluation(self, found: Assessment) -> Evaluation:
        """The point as the loop sees it: minus the log-likelihood, in the solver's variables."""
        simulation, point = self.simulation, found.point
        free, share = simulation.likelihood.bounds.free, simulation.group_share
        covariance, negligible = point.score_errors.T @ point.score_errors, 0.0
        if simulation.subsamples_groups:
            covariance = group_subsample.sampling_covariance(point, share)
            negligible = (
                group_subsample.negligible_gain(point, covariance) if point.is_finite else 0.0
            )
        elif point.is_finite:
            negligible = self._parts.negligible(found, simulation.settings)
        is_noisy = simulation.subsamples_groups or point.likelihood.kernel.dimensions > 0
        factors = simulation.pivoting.scale_ratios[free]
        among_free, products = np.ix_(free, free), np.outer(factors, factors)
        return Evaluation(
            value=-point.loglike,
            gradient=-point.gradient[free] * factors,
            hessian=-point.curvature.hessian[among_free] * products,
            gradient_covariance=covariance[among_free] * products if is_noisy else None,
            value_variance=point.loglike_se**2,
            negligible=negligible,
            axes=np.diag(point.likelihood.scales[free]) if self._parts.scaling.varies else None,
            details=found,
        )

    # Changes to the sample

    def _resize(
        self, x: np.ndarray, found: Assessment, old_size: int, new_size: int, is_stale: bool
    ) -> np.ndarray:
        """Go over to a sample of another size. Return the variables to go on from."""
        simulation = self.simulation
        self._refits = 0
        self._control_variate.resized()
        simulation.reallocate(new_size, found.ratios)
        self._select_groups(new_size)
        parameters = simulation.reinflated(found.point.parameters)
        if is_stale or simulation.refit_would_help(parameters, old_size, new_size):
            return self._refit(parameters, new_size)
        self._sample_changed()
        return x

    def _refit(self, parameters: np.ndarray, n: int) -> np.ndarray:
        x = self.simulation.refit(parameters, n)
        self._sample_changed()
        return x

    def _sample_changed(self) -> None:
        self._control_variate.accept(None)
        self._parts.hessians.sample_changed()
        for test in self._parts.staleness:
            test.reset()

    def _select_groups(self, n: int) -> None:
        if self.simulation.select_groups(n):
            self._parts.hessians.groups_changed()
            self._parts.scaling.groups_changed()

    def _rescale(self, parameters: np.ndarray) -> bool:
        """Find the scales again if this point needs that, and return whether it did."""
        likelihood = self._parts.scaling.before_derivatives(self.simulation.likelihood, parameters)
        if likelihood is self.simulation.likelihood:
            return False
        self.simulation.rescale(likelihood)
        for test in self._parts.staleness:
            test.rescaled()
        return True

    def _is_stale(self, point: Point, n: int) -> bool:
        """Whether to refit the proposals. Each refit at one size doubles the evidence needed."""
        if not self.simulation.sample.shared.adapts:
            return False
        reluctance = self.simulation.refit_cost(n) * 2**self._refits
        return any(test.is_stale(point, reluctance) for test in self._parts.staleness)

    def _must_flip_signs(self, point: Point, n: int) -> bool:
        """Whether a standard deviation is negative on the last sample of a set number of draws.

        Without importance sampling, flipping its sign changes the simulated likelihood. The run
        flips it once and goes on, so that the reported parameters give the reported likelihood.
        """
        simulation = self.simulation
        if n != simulation.settings.draws or simulation.sample.shared.adapts or self._refits:
            return False
        return bool(simulation.likelihood.cholesky.negative_latents(point.parameters).any())

    def _progress(self, found: Assessment, n: int) -> str:
        """The text of the progress line."""
        point, ratios = found
        if self.simulation.subsamples_groups:
            return f"early steps, on {self.simulation.group_share:.0%} of the data"
        text = f"llf {point.loglike:,.1f}, {point.distance:,.2f} s.e. to go"
        if not point.likelihood.kernel.dimensions:
            return text
        return f"{text}, {n:,} draws, error {max(ratios.of_estimates, ratios.planned):.1f}x target"


def _first_broken(
    parameters: np.ndarray, sample: Sample, counts: np.ndarray, sums: Sums
) -> tuple[np.ndarray, Draws] | None:
    """The first of a block's groups that has no likelihood, if any, with its draws."""
    group = np.flatnonzero(~np.isfinite(sums.loglike))[:1]
    return (group, sample.draws(parameters, group, counts[group])) if len(group) else None
