"""The draws of one run, and the passes of the kernel over them.

Between changes to the sample the draws are common random numbers: every point is evaluated on the
same ones, so the simulated log-likelihood is a smooth, deterministic function of the parameters.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from . import group_subsample
from .accuracy import ErrorRatios
from .allocation import allocate
from .block_sample import BlockSample
from .blocks import Blocks, ByBlock, Counts
from .cluster_blocks import blocks_of
from .group_sums import GroupSums
from .kernel import Curvature
from .kinks import with_kinks
from .mixture import sample_without_proposals
from .pivoting import Pivoting
from .problem import FIRST_DRAWS, Likelihood, Settings, is_short
from .sample import DRAW_TYPES, Sample, new_seed
from .threads import Threads


class Simulation:
    """Which groups are in use, how many draws each has, and the proposals that they come from.

    The sample size n is the mean number of draws over all the groups. A size below `first_draws`
    stands for that many draws on a share of the groups, as `group_subsample.py` describes.
    """

    blocks: Blocks
    sample: BlockSample
    #: The counts at the latest sample size, by that size.
    _counts: dict[int, Counts]

    def __init__(
        self, likelihood: Likelihood, settings: Settings, first_draws: int, threads: Threads
    ) -> None:
        self.settings, self.first_draws, self.threads = settings, first_draws, threads
        #: The draws used so far: once for a point's value and gradient, and once for a Hessian.
        self.work = 0
        #: The share of the groups that are in use.
        self.group_share = 1.0
        self._on_all_groups = likelihood
        self._seeds = np.random.default_rng(settings.seed)
        self._start_afresh(likelihood)
        # Without importance sampling, the draws must stay those that other programs would use.
        self.pivoting = Pivoting.first(likelihood, may_rotate=self.sample.shared.adapts)
        self._was_reinflated = False

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood of the groups in use, in the parameters as the user wrote them."""
        return self.pivoting.likelihood

    @property
    def pivoted(self) -> Likelihood:
        """The same, in the parameters that the run works in."""
        return self.pivoting.pivoted

    @property
    def subsamples_groups(self) -> bool:
        return self.group_share < 1

    def counts(self, n: int) -> Counts:
        """Return each group's number of draws in a sample of size n."""
        if n not in self._counts:
            task = partial(_rounded, max(n, self.first_draws))
            self._counts = {n: Counts(self.blocks, self.blocks.map(task, self._allocation))}
        return self._counts[n]

    def sums(self, parameters: np.ndarray, n: int, order: int = 1) -> GroupSums:
        """Return each group's log-likelihood, and its score if `order` is 1."""
        self.work += self.counts(n).total
        return self.sample.sums(parameters, self.counts(n), order)

    def with_scores(self, parameters: np.ndarray, n: int) -> GroupSums:
        """Return the sums with scores, at a point whose value has already been counted as work."""
        return self.sample.sums(parameters, self.counts(n))

    def curvature(
        self, parameters: np.ndarray, counts: Counts, jackknife: float, *, fresh: bool = False
    ) -> tuple[GroupSums, Curvature]:
        """Return the sums and the Hessian on this many draws: the first ones, or `fresh` ones."""
        sample = self.sample.reseeded(self._seeds) if fresh else self.sample
        self.work += counts.total
        sums, curvature = sample.curvature(parameters, counts, jackknife)
        if self.likelihood.has_kinks:
            on_these_draws = sample, parameters, counts, jackknife
            curvature = with_kinks(curvature, sums, self.pivoted, *on_these_draws)
        return sums, curvature

    def select_groups(self, n: int) -> bool:
        """Take the groups of a sample of size n. Return whether they differ from those in use.

        If they do, they start with no proposals and with equal numbers of draws.
        """
        share = min(n / self.first_draws, 1.0)
        if share == self.group_share:
            return False
        self.group_share = share
        likelihood = group_subsample.on_some_groups(self.likelihood, self._on_all_groups, share)
        self.pivoting = replace(self.pivoting, likelihood=likelihood)
        self._start_afresh(self.pivoted)
        return True

    def reallocate(self, n: int, ratios: ErrorRatios) -> None:
        """Share out the draws of a sample of size n, by each group's part in the errors."""
        self._allocate(self.blocks.map(np.ones_like, self.blocks.weights))
        if self.settings.draws is None and n > FIRST_DRAWS:
            self._allocate(allocate(n, ratios, self.sample))
            # On the same draws, groups whose error happened to look small would keep that error.
            self.sample = self.sample.reseeded(self._seeds)

    def refit(self, parameters: np.ndarray, n: int) -> np.ndarray:
        """Fit the proposals and pivot anew. Return the solver's variables for the same point."""
        self.pivoting, pivoted, rotation = self.pivoting.repivoted(parameters)
        x = self.pivoting.variables(pivoted)
        as_pivoted = self.pivoted.kernel, self.pivoting.parameters(x), rotation
        self.sample = self.sample.refitted(parameters, n, self._seeds, *as_pivoted)
        return x

    def refit_cost(self, n: int) -> float:
        """Return about how many passes over a sample of size n a refit costs, and at least 1."""
        return max(self.sample.shared.pilot_size(n) / (2 * max(n, self.first_draws)), 1)

    def refit_would_help(self, parameters: np.ndarray, old_size: int, new_size: int) -> bool:
        """Whether a new sample size brings a larger pilot, or the last fit was made far away."""
        sample = self.sample.shared
        if sample.anchor is None or sample.pilot_size(new_size) > sample.pilot_size(old_size):
            return True
        return not (sample.adapts and is_short(parameters - sample.anchor, self.pivoted.scales))

    def reinflated(self, parameters: np.ndarray) -> np.ndarray:
        """Return the parameters, with variance added where a Cholesky factor has become singular.

        That is only for a factor that cannot be pivoted, and only once: one that collapses again is
        singular at the optimum.
        """
        if self._was_reinflated or len(self.pivoting.order):
            return parameters
        moved = self.likelihood.cholesky.reinflated(parameters, self.likelihood.scales)
        self._was_reinflated = moved is not None
        return parameters if moved is None else moved

    def rescale(self, likelihood: Likelihood) -> None:
        """Go on with a likelihood that differs only in its scales, and in its kernel's steps."""
        if likelihood is not self.likelihood:
            self.pivoting = replace(self.pivoting, likelihood=likelihood)
            self.sample = self.sample.with_kernel(self.pivoted.kernel)

    def stored(self) -> dict[str, Any]:
        """Return this part's entries for a checkpoint."""
        shares = partial(self.blocks.whole, self._allocation)
        plain = {"work": self.work, "shares": shares, "reopened": self._was_reinflated}
        return {
            "plain": plain,
            "order": self.pivoting.order,
            "sample": self.sample.stored,
            "seeds": self._seeds.bit_generator.state,
        }

    def restore(self, stored: dict[str, Any], n: int) -> None:
        self.select_groups(n)
        self.pivoting = Pivoting(self.likelihood, stored["order"])
        sample = self._new_sample(self.pivoted)
        if stored["sample"] is not None:  # a run that has ended keeps no sample
            sample = sample.restored(stored["sample"])
        self.sample = BlockSample.of(self.blocks, sample)
        generator_keys = ("bit_generator", "state", "has_uint32", "uinteger")
        self._seeds.bit_generator.state = {key: stored["seeds"][key] for key in generator_keys}
        plain = stored["plain"]
        self.work, self._was_reinflated = plain["work"], plain["reopened"]
        self._allocate(self.blocks.split(plain["shares"]))

    def _start_afresh(self, likelihood: Likelihood) -> None:
        self.blocks = blocks_of(likelihood, self.threads)
        self.sample = BlockSample.of(self.blocks, self._new_sample(likelihood))
        self._allocate(self.blocks.map(np.ones_like, self.blocks.weights))

    def _allocate(self, allocation: ByBlock[np.ndarray]) -> None:
        """Set each group's number of draws over the sample size."""
        self._allocation = allocation
        self._counts = {}

    def _new_sample(self, likelihood: Likelihood) -> Sample:
        kind, final_draws = DRAW_TYPES[self.settings.sampling], self.settings.draws or 0
        return sample_without_proposals(likelihood.kernel, kind, new_seed(self._seeds), final_draws)


def _rounded(n: int, allocation: np.ndarray) -> np.ndarray:
    return np.rint(n * allocation).astype(int)
