"""A run's sample, in blocks: each block has its own `Sample`, with the same seed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, Self

import numpy as np

from . import passes
from .blocks import Blocks, ByBlock, Counts
from .group_sums import GroupSums
from .kernel import Curvature, Kernel, Sums
from .proposals import Proposals
from .sample import Sample, new_seed
from .threads import Threads


@dataclass(frozen=True)
class BlockSample:
    """The draws of all the blocks. Its methods apply those of `Sample` and `passes` to each."""

    blocks: Blocks
    #: What all blocks share. It has the kernel on all the groups, and no proposals.
    shared: Sample
    kernels: ByBlock[Kernel]
    #: For each block, the list of its `Sample.all_proposals`.
    proposals: ByBlock[list[Proposals]]

    @classmethod
    def of(cls, blocks: Blocks, sample: Sample) -> Self:
        """Return a sample of all the groups, split into the blocks."""
        shared, kernels = sample.on(sample.kernel, []), blocks.kernels(sample.kernel)
        if sample.all_proposals:
            return cls(blocks, shared, kernels, blocks.split(sample.all_proposals))
        return cls(blocks, shared, kernels, blocks.map(_no_proposals, kernels))

    @cached_property
    def parts(self) -> ByBlock[Sample]:
        without_data = self.shared.with_group_data([None])
        return self.blocks.map(without_data.on, self.kernels, self.proposals)

    @cached_property
    def cost_ratio(self) -> float:
        """The cost of a draw's Hessian over that of its gradient."""
        of_gradient, of_hessian = self.blocks.total(_costs, self.kernels)
        return of_hessian / of_gradient

    def sums(self, parameters: np.ndarray, counts: Counts, order: int = 1) -> GroupSums:
        task = partial(_sums, parameters, order, self.blocks.inner)
        return GroupSums(self.blocks, self.blocks.map(task, self.parts, counts.parts))

    def curvature(
        self, parameters: np.ndarray, counts: Counts, jackknife: float
    ) -> tuple[GroupSums, Curvature]:
        blocks, batches = self.blocks, passes.error_batches(len(parameters))
        per_block = math.ceil(batches / len(blocks.ranges))
        task = partial(_curvature, parameters, jackknife, per_block, blocks.inner)
        both = blocks.map(task, self.parts, counts.parts, blocks.weights)
        hessians, errors = zip(*blocks.collect(itemgetter(1), both), strict=True)
        every = np.concatenate(errors)
        with np.errstate(all="ignore"):
            for start in range(batches, len(every), batches):
                further = every[start : start + batches]
                every[: len(further)] += further
            curvature = Curvature(np.sum(hessians, axis=0), every[:batches])
        return GroupSums(blocks, blocks.map(itemgetter(0), both)), curvature

    def reseeded(self, seeds: np.random.Generator) -> Self:
        return replace(self, shared=self.shared.reseeded(seeds))

    def with_kernel(self, kernel: Kernel) -> Self:
        """Return the same draws for another kernel on the same data."""
        if kernel is self.shared.kernel:
            return self
        shared = replace(self.shared, kernel=kernel)
        return replace(self, shared=shared, kernels=self.blocks.kernels(kernel))

    def refitted(
        self,
        parameters: np.ndarray,
        n: int,
        seeds: np.random.Generator,
        kernel: Kernel,
        anchor: np.ndarray,
        rotation: np.ndarray,
    ) -> Self:
        """Return the sample with new proposals, for the newly pivoted `kernel`.

        `Sample.adapted` fits them at `parameters`, and `Sample.rotated` turns them to match.
        """
        blocks, shared = self.blocks, self.shared.rotated(kernel, anchor, rotation)
        # Several blocks cannot share one generator, since they run in no set order.
        seed = seeds if len(blocks.ranges) == 1 else new_seed(seeds)
        task = partial(_refitted, parameters, n, seed, blocks.inner, anchor, rotation)
        proposals = blocks.map(task, self.parts)
        return replace(self.with_kernel(kernel), shared=shared, proposals=proposals)

    def stored(self) -> list[Any]:
        return self.shared.on(self.shared.kernel, self.blocks.whole(self.proposals)).stored()


def _no_proposals(kernel: Kernel) -> list[Proposals]:
    return []


def _costs(kernel: Kernel) -> np.ndarray:
    return np.array([kernel.cost(1).sum(), kernel.cost(2).sum()])


def _sums(
    parameters: np.ndarray, order: int, threads: Threads, sample: Sample, counts: np.ndarray
) -> Sums:
    return passes.sums(sample, parameters, counts, threads, order)


def _curvature(
    parameters: np.ndarray,
    jackknife: float,
    batches: int,
    threads: Threads,
    sample: Sample,
    counts: np.ndarray,
    weights: np.ndarray,
) -> tuple[Sums, Curvature]:
    return passes.curvature(sample, parameters, counts, weights, threads, jackknife, batches)


def _refitted(
    parameters: np.ndarray,
    n: int,
    seed: Any,
    threads: Threads,
    anchor: np.ndarray,
    rotation: np.ndarray,
    sample: Sample,
) -> list[Proposals]:
    adapted = sample.adapted(parameters, n, np.random.default_rng(seed), threads)
    return adapted.rotated(sample.kernel, anchor, rotation).all_proposals
