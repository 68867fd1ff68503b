"""The parts of a simulated likelihood that differ between kinds of kernel.

`exact_parts` suits a kernel with exact derivatives and known scales. `custom/parts.py` has those
for a function that can only be differenced.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..compiled.layout import Draws
from . import hessian_subsample
from .accuracy import Assessment, Identification, all_identified, negligible_gain
from .hessians import HessianSource, KernelHessian, is_within_scales, never_reused
from .inherited_hessian import InheritedHessian
from .problem import FIRST_DRAWS, Likelihood, Settings
from .scaling import FixedScaling, Scaling
from .staleness import EfficiencyLoss, StalenessTest

#: Given a kernel, the parameters, one group and its draws: why its likelihood is not positive.
FaultFinder = Callable[[Any, np.ndarray, np.ndarray, Draws], str | None]


@dataclass(frozen=True, kw_only=True)
class Parts:
    """The parts for one run. Some have state, so no two runs share them."""

    hessians: HessianSource
    scaling: Scaling
    #: The proposals are fitted again when any of these tests finds them stale.
    staleness: list[StalenessTest] = field(default_factory=lambda: [EfficiencyLoss()])
    #: The number of draws for each group that the run starts with.
    first_draws: int = FIRST_DRAWS
    #: Whether the gradient costs so little beside the value that every trial point gets one.
    gradient_with_value: bool = True
    identification: Identification = all_identified
    #: The gain in log-likelihood that is not worth another step.
    negligible: Callable[[Assessment, Settings], float] = negligible_gain
    #: It is asked where a trial point's value is not finite.
    find_fault: FaultFinder = lambda *arguments: None


PartsFactory = Callable[[Likelihood, Settings], Parts]


def exact_parts(likelihood: Likelihood, settings: Settings) -> Parts:
    """Return the parts for a kernel with exact derivatives: Newton's method, in fixed scales."""
    hessians = InheritedHessian(exact_hessians(likelihood, settings))
    return Parts(hessians=hessians, scaling=FixedScaling())


def exact_hessians(likelihood: Likelihood, settings: Settings) -> KernelHessian:
    """Return the source that measures such a kernel's Hessians."""
    # With a set number of draws, the answer's Hessian is the one at that very point.
    holds = never_reused if settings.draws else is_within_scales
    size = hessian_subsample.first_size(FIRST_DRAWS, likelihood, settings)
    return KernelHessian(size, holds, hessian_subsample.after_step)
