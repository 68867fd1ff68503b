"""The two ways to differentiate a user's function: exactly from its trace, or by differences."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..likelihood.cholesky import CholeskyLayout
from ..likelihood.diagnostics import Diagnostic
from ..likelihood.kernel import Kernel
from ..likelihood.parts import PartsFactory
from ..likelihood.problem import Likelihood
from .kernel import DifferencedKernel
from .line_tests import has_kinks_in_latents
from .loadings import find_layout
from .parts import differenced_parts
from .probe import Probe
from .problem import Problem
from .scaling import find_scales


@dataclass(frozen=True)
class Method:
    """A problem as the engine is to run it."""

    #: "exact" or "numerical".
    derivatives: str
    likelihood: Likelihood
    make_parts: PartsFactory
    #: It calls the function, or the tape that stands for it.
    probe: Probe
    #: Which parameters are standard deviations, and are to be reported as positive.
    layout: CholeskyLayout
    #: What is known, from the function's form, to be wrong with any fit.
    faults: tuple[Diagnostic, ...] = ()

    @classmethod
    def of(
        cls,
        derivatives: str,
        problem: Problem,
        probe: Probe,
        kernel: Kernel,
        scales: np.ndarray,
        make_parts: PartsFactory,
    ) -> Self:
        layout = find_layout(probe, problem.start, scales)
        # The draws' sensitivity is to the parameters as they stand, so the run may flip no sign.
        unflippable = replace(
            layout, dimensions=problem.dimensions, latent=np.full(len(scales), -1)
        )
        has_kinks = has_kinks_in_latents(probe, probe.generic_point(problem.start, scales))
        weights = problem.weights / problem.weights.mean()
        likelihood = Likelihood(
            kernel, weights, problem.bounds, scales, unflippable, has_kinks=has_kinks
        )
        return cls(derivatives, likelihood, make_parts, probe, layout)


def start_scales(probe: Probe, start: np.ndarray) -> np.ndarray:
    """Return the parameters' scales at a start."""
    return find_scales(probe, start, guesses=np.where(start, np.abs(start), 1.0))


def differenced_kernel(problem: Problem, scales: np.ndarray) -> DifferencedKernel:
    """Return the kernel that calls the problem's function."""
    # The integral over inner latents is differenced as a whole, so a score is of no use there.
    functions = (
        replace(problem.functions, score=None) if problem.inner_dimensions else problem.functions
    )
    return DifferencedKernel(
        functions,
        problem.table,
        problem.dimensions,
        problem.bounds,
        scales,
        stretch=np.eye(len(scales)),
        inner_dimensions=problem.inner_dimensions,
    )


def by_differences(problem: Problem, probe: Probe) -> Method:
    """Return the method that works for any function."""
    scales = start_scales(probe, problem.start)
    kernel = differenced_kernel(problem, scales)
    return Method.of("numerical", problem, probe, kernel, scales, partial(differenced_parts, probe))
