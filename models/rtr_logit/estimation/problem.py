"""A model together with its data: what estimation starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from adaptive_rtr.core.blas import serial_blas
from adaptive_rtr.core.bounds import Box
from adaptive_rtr.likelihood.checkpoint import fingerprint
from adaptive_rtr.likelihood.cholesky import CholeskyLayout
from adaptive_rtr.likelihood.kernel import Kernel
from adaptive_rtr.likelihood.mixture import Mixture, new_sample
from adaptive_rtr.likelihood.passes import sums
from adaptive_rtr.likelihood.point import Point
from adaptive_rtr.likelihood.problem import Likelihood, none_diverge
from adaptive_rtr.likelihood.run import Run
from adaptive_rtr.likelihood.sample import DRAW_TYPES
from adaptive_rtr.likelihood.threads import Threads

from ..kernel.mixed import mixed_kernel
from ..kernel.multinomial import MultinomialKernel
from ..kernel.wide import WideKernel, is_wide
from ..protocols.problem import DATA_CHECKSUM
from ..spec.design import Design, prior_class_probabilities
from ..spec.distributions import CENSORED
from ..spec.specification import Mixing, Specification

#: A scaled parameter with a larger standard error is diverging: the data no longer bound it.
MAX_SCALED_STANDARD_ERROR = 30.0


@dataclass(frozen=True)
class Problem:
    """A specification, its design arrays, the people's weights and the parameters' bounds."""

    specification: Specification
    design: Design
    #: One for each person, as the user gave them.
    weights: np.ndarray
    bounds: Box

    @cached_property
    def mean_positions(self) -> dict[int, int]:
        """From a coefficient's position to that of its mean. An error component has no mean."""
        parameters = enumerate(self.specification.parameters)
        return {each.coefficient: position for position, each in parameters if each.kind == "mean"}

    @property
    def class_kernel(self) -> Kernel:
        """The kernel of one class."""
        return kernel_for(self.design, self.specification.mixing)

    @property
    def has_kinks(self) -> bool:
        """Whether the probability has kinks in the latents."""
        return CENSORED in self.specification.mixing.link

    @property
    def kernel(self) -> Kernel:
        """The whole model's kernel, which is a mixture if it has latent classes."""
        specification, kernel = self.specification, self.class_kernel
        if specification.classes is None:
            return kernel
        return Mixture(kernel, specification.class_positions, self._latents)

    @cached_property
    def identity(self) -> dict[str, Any]:
        """What distinguishes it from other problems.

        Checkpoints and saved fits store this, so neither its keys nor its checksums may change.
        """
        specification, design, bounds = self.specification, self.design, self.bounds
        ranges = design.first_situation, design.first_row, design.keys, design.rank
        columns = design.differences, design.traits, design.membership_traits, self.weights
        weights = () if design.situation_weights is None else (design.situation_weights,)
        return {
            "list of parameters": specification.names,
            "model's checksum": fingerprint(specification.mixing, bounds.lower, bounds.upper),
            DATA_CHECKSUM: fingerprint(ranges, columns, design.tree, *weights),
        }

    def with_frequencies(self, times: np.ndarray) -> Self:
        """Return the problem with each person counted this many times, which may be zero."""
        people = np.flatnonzero(times)
        return replace(self, design=self.design.of(people), weights=(self.weights * times)[people])

    def loglike(
        self, parameters: np.ndarray, draws: int, sampling: str, seed: int, n_threads: int
    ) -> float:
        """Return the weighted simulated log-likelihood."""
        kind, seeds, threads = DRAW_TYPES[sampling], np.random.default_rng(seed), Threads(n_threads)
        with serial_blas():
            sample = new_sample(self.kernel, kind, parameters, draws, seeds, threads)
            found = sums(sample, parameters, np.full(len(self.weights), draws), threads, order=0)
        return float(self.weights @ found.loglike)

    def class_shares(self, parameters: np.ndarray) -> np.ndarray:
        """Return the weighted mean, over people, of the prior probabilities of the classes."""
        prior = prior_class_probabilities(self.specification, self.design, parameters)
        return self.weights @ prior / self.weights.sum()

    def in_class(self, number: int) -> Self:
        """Return the problem of the model with one class, with the bounds of class `number`."""
        bounds = self.bounds.of(self.specification.class_positions[number])
        return replace(self, specification=self.specification.one_class, bounds=bounds)

    @cached_property
    def pooled(self) -> Self:
        """The problem of the model with one class, with bounds that contain every class's."""
        positions = self.specification.class_positions
        lower, upper = self.bounds.lower, self.bounds.upper
        bounds = Box(lower[positions].min(axis=0), upper[positions].max(axis=0))
        return replace(self, specification=self.specification.one_class, bounds=bounds)

    def likelihood(self, scales: np.ndarray, mixing: Mixing | None = None) -> Likelihood:
        """Return the likelihood for the engine to maximize, given the parameters' scales.

        Another `mixing` may replace the specification's, if it has a parameter for each bound.
        """
        specification, weights = self.specification, self.weights / self.weights.mean()
        kernel = self.kernel if mixing is None else kernel_for(self.design, mixing)
        # Each parameter's column and row in the Cholesky factor, or −1 if it has none.
        draw, index = np.full((2, len(scales)), -1)
        diagonal, below = np.zeros((2, len(scales)), dtype=bool)
        class_mixing, n_mixed = specification.mixing, len(specification.mixed)
        for number, positions in enumerate(
            specification.class_positions if kernel.dimensions else ()
        ):
            latents = np.full(1 + len(class_mixing.shape) + len(class_mixing.shifted), -1)
            latents[1 : 1 + n_mixed] = self._latents[number, :n_mixed]
            draw[positions] = latents[class_mixing.factor]
            index[positions] = class_mixing.coefficient + number * len(class_mixing.link)
            diagonal[positions], below[positions] = map(specification.of_kind, ("sd", "loading"))
        count = int(self._latents.max()) + 1 if kernel.dimensions else 0
        has_one_class = specification.classes is None
        cholesky = CholeskyLayout(
            self.bounds, count, draw, index, diagonal, below, one_factor=has_one_class
        )
        # Without draws, steps are cheap and exact, so a run follows a diverging class to its limit.
        diverging = (
            self.diverging if specification.has_draws and not has_one_class else none_diverge
        )
        has_kinks = kernel.dimensions > 0 and self.has_kinks
        return Likelihood(kernel, weights, self.bounds, scales, cholesky, diverging, has_kinks)

    def with_positive_within(self, run: Run) -> Run:
        """Return the run with the sign of each `within.` made positive, where the bounds allow."""
        specification, point = self.specification, run.point
        flips = np.zeros(len(point.parameters), dtype=bool)
        flips[specification.class_positions[:, specification.of_kind("within")]] = True
        flips &= point.parameters < 0
        flips &= self.bounds.project(-point.parameters) == -point.parameters
        if not flips.any():
            return run
        signs = 1.0 - 2 * flips
        flipped = point.transformed(point.likelihood, signs * point.parameters, np.diag(signs))
        return replace(run, point=flipped)

    def diverging(self, point: Point) -> np.ndarray:
        """Return the parameters of the latent classes that the data no longer bound.

        Membership is judged as if its traits were standardized. For a trait far from zero, such as
        a calendar year, the constant is an extrapolation. Its error is then large however well the
        data bound the probabilities of the classes.
        """
        specification, cholesky = self.specification, point.likelihood.cholesky
        variances = np.diag(point.covariance) / point.likelihood.scales**2
        traits = self.design.membership_traits[self.weights > 0]
        standardize = np.diag(traits.std(axis=0))
        standardize[0] = traits.mean(axis=0)
        change = np.kron(np.eye(len(specification.class_positions) - 1), standardize)
        of_membership = specification.of_membership
        covariance = point.covariance[of_membership, of_membership]
        variances[of_membership] = np.diag(change @ covariance @ change.T)
        return (variances > MAX_SCALED_STANDARD_ERROR**2) & ~cholesky.diagonal & ~cholesky.below

    @cached_property
    def _latents(self) -> np.ndarray:
        """The number of each class's latents among the mixture's, as classes × latents.

        Classes that share a latent's standard deviation give it the same number.
        """
        specification, mixing = self.specification, self.specification.mixing
        draws, mixed = np.arange(specification.dimensions[0]), range(len(specification.mixed))
        keys = np.tile(draws * len(specification.names), (len(specification.class_positions), 1))
        first_use = [np.flatnonzero(mixing.factor == 1 + each)[0] for each in mixed]
        keys[:, mixed] += specification.class_positions[:, first_use]
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)


def kernel_for(design: Design, mixing: Mixing) -> Kernel:
    """Return the fastest kernel for a model with one class."""
    if not len(mixing.shape):
        return MultinomialKernel(design, mixing)
    if is_wide(design, mixing):
        return WideKernel.build(design, mixing)
    return mixed_kernel(design, mixing)
