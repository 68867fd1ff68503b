"""A sample of draws: their type, their seed, and each group's proposal.

No draw is stored. A sample holds only what is needed to make any of them again.
"""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from ..compiled import layout
from ..compiled.lanes import WIDTH
from ..compiled.layout import Draws
from .bending import bending_loadings
from .kernel import Kernel, LatentDependence, LatentKernel
from .proposal_fitting import Fitted, fit_proposals
from .proposals import STORAGE_TYPE, Proposals, reparameterization
from .sobol import sobol_table
from .threads import Threads


@dataclass(frozen=True)
class DrawType:
    """What a value of the `sampling` option means."""

    #: Where the uniform points come from: one of the codes in `compiled.layout`.
    source: int
    #: A group has a proposal if its posterior's Kullback-Leibler divergence from the population is
    #: above this. Infinity means no importance sampling.
    least_divergence: float = np.inf

    @property
    def needs_count(self) -> bool:
        """Whether the points depend on the final number of draws."""
        return self.source in (layout.HALTON, layout.MLHS)

    def adapts(self, kernel: Kernel) -> bool:
        """Whether this kernel's draws come from fitted proposals."""
        return self.least_divergence < np.inf and kernel.dimensions > 0


DRAW_TYPES = {
    "auto": DrawType(layout.SOBOL_TWICE, least_divergence=0.3),
    "importance": DrawType(layout.SOBOL_TWICE, least_divergence=-np.inf),
    "sobol": DrawType(layout.SOBOL_TWICE),
    "halton": DrawType(layout.HALTON),
    "mlhs": DrawType(layout.MLHS),
    "pseudo": DrawType(layout.PSEUDO),
}
#: Numbers of dimensions, and the rates at which the variance then falls under importance sampling.
#: The weighted integrand is smooth, which helps Sobol points in up to some twenty dimensions.
IMPORTANCE_DECAY = ((6, 20), (1.45, 1.0))
#: Proposals are fitted on pilot draws of their own, so that the estimate stays unbiased. A pilot
#: has at least this many for each dimension.
PILOT_PER_DIMENSION = 10
#: It has this share of the sample that it is for, since a larger sample repays a better proposal.
PILOT_SHARE = 0.125
#: But a first pilot of more than this would fit a normal proposal no better.
LARGEST_FIRST_PILOT = 1024
#: A group gets a second round if its first pilot's effective share of draws was below this.
POOR_EFFICIENCY = 0.25
#: Tempered rounds end after this many, whether or not every proposal has reached its posterior.
MOST_PILOT_ROUNDS = 12
#: From round to round, the pilots of the groups that are left grow by at most this factor.
MOST_PILOT_GROWTH = 4
#: And to at most this size, which bounds the memory that one group takes.
LARGEST_PILOT = 4096
#: The cost of fitting, in multiply-adds for each pilot draw and each latent or index.
FITTING_COST = 100


@dataclass(frozen=True)
class Sample:
    """Any number of draws for each group. Samples are nested: fewer draws are part of more."""

    kernel: Kernel
    kind: DrawType
    #: It is mixed into each group's key.
    seed: np.uint64
    #: The final number of draws, for the types that need it.
    block: int = 0
    proposals: Proposals | None = None
    #: The parameters at which the proposals were fitted.
    anchor: np.ndarray | None = None

    @property
    def adapts(self) -> bool:
        """Whether the draws come from fitted proposals."""
        return self.kind.adapts(self.kernel)

    @property
    def noise_decay(self) -> float:
        """The variance falls about as draws ** -noise_decay: faster in fewer dimensions."""
        dimensions = self.kernel.dimensions
        if self.kind.source == layout.PSEUDO or not dimensions:
            return 1.0
        with_proposals = np.interp(dimensions, *IMPORTANCE_DECAY) if self.adapts else 1.0
        return float(max(1 + 1 / dimensions, with_proposals))

    @property
    def first_seed(self) -> np.uint64:
        """The seed in use, or that of the first class in a mixture."""
        return self.seed

    @property
    def all_proposals(self) -> list[Proposals]:
        """The proposals if there are any, or those of each class in a mixture."""
        return [*filter(None, [self.proposals])]

    def on(self, kernel: Kernel, proposals: list[Proposals]) -> Self:
        """Return the sample for a kernel on other groups, with those groups' `all_proposals`."""
        return replace(self, kernel=kernel, proposals=next(iter(proposals), None))

    @property
    def group_data(self) -> list[Any]:
        """The parts that have a row for each group, and that a cluster's workers share out."""
        return [self.kernel.data, *self.all_proposals]

    def with_group_data(self, group_data: list[Any]) -> Self:
        data, *proposals = group_data
        return self.on(self.kernel.on(data), proposals)

    def draws(self, parameters: np.ndarray | None, groups: np.ndarray, counts: np.ndarray) -> Draws:
        """Return these groups' first draws: at some parameters or, for None, at the anchor."""
        kernel, counts = self.kernel, counts.astype(np.int64)
        proposals, change, anchor = _NO_PROPOSALS, None, np.zeros(0)
        if self.proposals is not None:
            assert self.anchor is not None
            proposals, anchor = self.proposals.of(groups).as_type(float), self.anchor
            if parameters is not None and (parameters != anchor).any():
                change = cast(LatentKernel, kernel).index_change(anchor, parameters, groups)
        moved = reparameterization(proposals, change)
        uniforms = kernel.dimensions + (self.proposals is not None)  # one picks the defensive draws
        is_sobol = self.kind.source in (layout.SOBOL, layout.SOBOL_TWICE)
        return Draws(
            source=self.kind.source,
            dimensions=kernel.dimensions,
            counts=counts,
            key=kernel.data.groups.keys[groups] ^ self.seed,
            block=self.block,
            rank=kernel.data.groups.rank[groups],
            primes=_primes(uniforms),
            sobol=sobol_table(uniforms * is_sobol, power_of_two_above(int(counts.max()))),
            defensive=proposals.defensive,
            tails=proposals.tails,
            centre=proposals.centre,
            root=proposals.root,
            bend=proposals.bend,
            log_loadings=proposals.log_loadings,
            log_means=proposals.log_means,
            shift=moved.shift,
            stretch=moved.stretch,
            log_volume=moved.log_volume,
            sensitivity=moved.sensitivity,
            mean_gradient=proposals.mean_gradient,
            anchor=np.ascontiguousarray(anchor),
        )

    def adapted(
        self, parameters: np.ndarray, n: int, seeds: np.random.Generator, threads: Threads
    ) -> Self:
        """Return the sample with proposals fitted at these parameters, for use with n draws.

        A posterior that the pilot draws mostly miss is approached over several tempered rounds.
        """
        if not self.adapts:
            return self
        kernel = cast(LatentKernel, self.kernel)
        dependence, groups = kernel.dependence(parameters), np.arange(len(kernel.data.groups))
        indices, lognormals = len(dependence.loadings), len(bending_loadings(dependence))
        proposals = Proposals.population(len(groups), kernel.dimensions, indices, lognormals)
        pilot_size, source = self.pilot_size(n), self
        costs = kernel.cost(1) + FITTING_COST * proposals.sensitivity.shape[2]
        for round_number in range(MOST_PILOT_ROUNDS):
            task = functools.partial(_fit_on_pilot, parameters, dependence, pilot_size)
            again, done = np.empty(len(groups), dtype=bool), 0
            for found in threads.over(source.reseeded(seeds), task, groups, pilot_size * costs):
                own = slice(done, done := done + len(found.tempered))
                for whole, part in zip(proposals, found.proposals, strict=True):
                    whole[groups[own]] = part
                is_poor = (round_number == 0) & (found.efficiency < POOR_EFFICIENCY)
                again[own] = found.tempered | is_poor
            # A new object, so that a cluster's workers know that their copies are out of date.
            source = replace(self, proposals=replace(proposals), anchor=parameters)
            if not again.any():
                break
            # The groups that are left are the hard ones, and share the work that all had.
            growth = 1 << (len(groups) // int(again.sum())).bit_length() - 1
            pilot_size = min(pilot_size * min(growth, MOST_PILOT_GROWTH), LARGEST_PILOT)
            groups = groups[again]
        return source

    def pilot_size(self, n: int) -> int:
        """Return the size of the first pilot for a sample of n draws."""
        wanted = min(int(n * PILOT_SHARE), LARGEST_FIRST_PILOT)
        return power_of_two_above(max(PILOT_PER_DIMENSION * self.kernel.dimensions, wanted))

    def reseeded(self, seeds: np.random.Generator) -> Self:
        """Return an independent sample from the same proposals."""
        return replace(self, seed=new_seed(seeds))

    def rotated(self, kernel: Kernel, anchor: np.ndarray, rotation: np.ndarray) -> Self:
        """Return the sample for the same model, in latents that are `rotation` times the old."""
        proposals = self.proposals
        if proposals is not None and (rotation.diagonal() < 1).any():
            proposals = proposals.rotated(rotation)
        return replace(self, kernel=kernel, proposals=proposals, anchor=anchor)

    def stored(self) -> list[Any]:
        """Return the sample for a checkpoint, in the order that `restored` reads."""
        return [self.seed, self.anchor, list(self.proposals or ())]

    def restored(self, stored: list[Any]) -> Self:
        seed, anchor, parts = stored
        proposals = Proposals.restored(parts) if parts else None
        return replace(self, seed=np.uint64(seed), anchor=anchor, proposals=proposals)


_NO_PROPOSALS = Proposals.population(0, 0, 0).as_type(float)


def _fit_on_pilot(
    parameters: np.ndarray,
    dependence: LatentDependence,
    pilot_size: int,
    source: Sample,
    groups: np.ndarray,
) -> Fitted:
    """New proposals for some groups, from pilot draws of the sample `source`."""
    draws = source.draws(parameters, groups, np.full(len(groups), pilot_size))
    pilot = cast(LatentKernel, source.kernel).pilot(parameters, groups, draws)
    found = fit_proposals(pilot, draws.defensive, dependence, source.kind.least_divergence)
    return found._replace(proposals=found.proposals.as_type(STORAGE_TYPE))


def new_seed(seeds: np.random.Generator) -> np.uint64:
    """Return a seed for the compiled generator of draws."""
    return seeds.integers(2**64, dtype=np.uint64)


def power_of_two_above(n: int) -> int:
    """Return the least power of two that is at least n, and fills a block of the kernel."""
    return max(1 << (n - 1).bit_length(), WIDTH)


@functools.cache
def _primes(count: int) -> np.ndarray:
    """The first primes, which are the bases of the Halton sequence."""
    primes = (n for n in itertools.count(2) if all(n % d for d in range(2, n)))
    return np.fromiter(primes, dtype=np.int64, count=count)
