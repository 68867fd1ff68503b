"""A model's likelihood on one data set, compiled to tapes when it is first needed."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptive_rtr.core.bounds import Box
from adaptive_rtr.custom.line_tests import has_kinks_in_latents
from adaptive_rtr.custom.taped import TapedProbe
from adaptive_rtr.errors import InputError
from adaptive_rtr.graph.nodes import GraphTooLarge
from adaptive_rtr.likelihood.diagnostics import Diagnostic
from adaptive_rtr.likelihood.kernel import Kernel
from adaptive_rtr.tape.building import kernel_of

from ...data.grouping import Grouping
from ...kernel.written.likelihood import likelihood_graph
from ...spec.specification import Specification
from .start_values import written_start


class Compiled(NamedTuple):
    """The kernel of one class on all the people, and what its graph has shown."""

    kernel: Kernel
    #: It evaluates a sample of the lines, to find the parameters' scales.
    probe: TapedProbe
    #: What is wrong with any fit, as a jump that moves with a parameter is.
    faults: tuple[Diagnostic, ...]
    #: Parameters without the zeros that would hide a term.
    generic_point: np.ndarray


@dataclass(frozen=True, eq=False)
class Tapes:
    """What a problem shares with its resamples, so that the graph is built once."""

    #: Of one class.
    specification: Specification
    grouping: Grouping
    #: They contain those of every class.
    bounds: Box
    with_indicators: bool = True

    @cached_property
    def compiled(self) -> Compiled:
        specification, bounds = self.specification, self.bounds
        start = bounds.project(written_start(specification, self.grouping))
        try:
            graph, data = likelihood_graph(
                specification, self.grouping, with_indicators=self.with_indicators
            )
            probe = TapedProbe.of_graph(graph, specification.names, bounds)
            point = probe.generic_point(start, np.where(start, np.abs(start), 1.0))
            kernel, faults = kernel_of(graph, data, specification.dimensions, bounds.free, point)
        except GraphTooLarge as error:
            raise InputError(
                f"{error}; use fewer alternatives or parameters, or a linear utility"
            ) from None
        return Compiled(kernel, probe, faults, point)

    @cached_property
    def has_kinks(self) -> bool:
        return has_kinks_in_latents(self.compiled.probe, self.compiled.generic_point)
