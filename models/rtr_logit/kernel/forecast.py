"""Choice probabilities and tastes at given parameters, with or without people's past choices.

Within a class, these are the posterior means that `posterior` computes. Over classes, they are
weighted by each class's prior probability times the likelihood of the person's past choices in it,
normalized to sum to one (Train 2009, chapter 11).
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from adaptive_rtr.compiled import layout
from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.compiled.latents import latents
from adaptive_rtr.core.blas import serial_blas
from adaptive_rtr.core.progress import monitoring
from adaptive_rtr.likelihood.mixture import log_shares, new_sample
from adaptive_rtr.likelihood.sample import DRAW_TYPES, DrawType, Sample
from adaptive_rtr.likelihood.threads import Threads
from adaptive_rtr.tables.ranges import owners

from ..spec.design import Design
from ..spec.specification import Specification
from .forecast_derivatives import ForecastSums, forecast_derivatives
from .layout import LogitArrays, index_map_of, new_scratch
from .mixed import ROW_COST, mixed_kernel
from .posterior import PosteriorMeans, prediction

#: Derivatives serve only standard errors. So their draws are halved while they would cost more
#: multiply-adds than this, which is about a second's work.
DERIVATIVE_WORK = 4e9
#: But at most to one in this many, and never to fewer draws than the second number.
MOST_THINNING, FEWEST_FOR_DERIVATIVES = 8, 256


@dataclass(frozen=True)
class Forecaster:
    """Forecasts for some people, on common random numbers so that differences have little noise."""

    #: The choices that the forecasts are conditional on. A person may have none.
    past: Design
    specification: Specification
    #: The draws for each class.
    samples: list[Sample]
    #: The number of draws for each person.
    count: int
    threads: int

    @classmethod
    def unconditional(
        cls, specification: Specification, design: Design, count: int, threads: int
    ) -> Self:
        """Return a forecaster that knows no past choices.

        Everybody gets the same draws, so that equal situations get equal probabilities.
        """
        no_choices = replace(without_choices(design), keys=np.zeros_like(design.keys))
        any_parameters = np.zeros(len(specification.names))
        return cls.build(
            specification, no_choices, any_parameters, DrawType(layout.SOBOL), 0, count, threads
        )

    @classmethod
    def conditional(
        cls,
        specification: Specification,
        past: Design,
        parameters: np.ndarray,
        count: int,
        threads: int,
    ) -> Self:
        """Return a forecaster with importance sampling of the posteriors at these parameters."""
        kind = replace(DRAW_TYPES["auto"], source=layout.SOBOL)
        return cls.build(specification, past, parameters, kind, 0, count, threads)

    @classmethod
    def build(
        cls,
        specification: Specification,
        past: Design,
        parameters: np.ndarray,
        kind: DrawType,
        seed: int,
        count: int,
        threads: int,
    ) -> Self:
        """Return a forecaster with any kind of draw. Proposals are fitted at `parameters`."""
        kernel = mixed_kernel(past, specification.mixing)
        count, seeds = count if kernel.dimensions else 1, np.random.default_rng(seed)
        with forecasting(threads) as workers:
            samples = [
                new_sample(kernel, kind, class_parameters, count, seeds, workers)
                for class_parameters in parameters[specification.class_positions]
            ]
        return cls(past, specification, samples, count, threads)

    def normals(self, class_number: int) -> np.ndarray:
        """Return latents × draws: the first person's, which are everybody's if none has a past."""
        sample, first = self.samples[class_number], np.zeros(1, int)
        if not (dimensions := sample.kernel.dimensions):
            return np.zeros((0, 1))
        draws = sample.draws(None, first, np.full(1, self.count))
        values, log_weight = latents(draws, first, dimensions)
        return values[:, 0, log_weight[0] == 0]

    def tastes(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return people's class probabilities, and their coefficients' means and mean squares."""
        class_probabilities, forecasts = self.by_class(parameters, without_choices(self.past))
        moments = np.array([[each.mean, each.mean_square] for each in forecasts])
        mean, square = np.einsum("pc,cmpk->mpk", class_probabilities, moments)
        return class_probabilities, mean, square

    def probabilities(
        self, parameters: np.ndarray, design: Design, classes: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the probabilities of a design's references, and then those of its rows.

        Its people must be the forecaster's. `classes` may say which class each person is in.
        """
        class_probabilities, forecasts = self.by_class(parameters, design)
        if classes is not None:
            class_probabilities = np.eye(len(forecasts))[classes]
        by_class = [np.r_[each.reference_probability, each.probability] for each in forecasts]
        return np.einsum("co,oc->o", by_class, class_probabilities[_owners(design)])

    def by_row(self, parameters: np.ndarray, design: Design, rows: int) -> np.ndarray:
        """Return the probability of each of a table's `rows` rows.

        In maxdiff, that is the sum over the pairs in which the row is best.
        """
        outcomes = np.r_[design.references, design.others]
        return np.bincount(outcomes, self.probabilities(parameters, design), rows)

    def by_class(
        self, parameters: np.ndarray, future: Design
    ) -> tuple[np.ndarray, list[PosteriorMeans]]:
        """Return people's posterior class probabilities, and the forecast within each class."""
        specification = self.specification
        pairs = zip(
            self.samples, parameters[specification.class_positions].astype(float), strict=True
        )
        forecasts = [
            self._forecast(sample, class_parameters, future) for sample, class_parameters in pairs
        ]
        log_prior = log_shares(future.membership_traits, parameters[specification.of_membership])
        loglike = np.column_stack([each.loglike for each in forecasts])
        return softmax(log_prior + loglike, axis=1), forecasts

    def _forecast(self, sample: Sample, values: np.ndarray, future: Design) -> PosteriorMeans:
        """Return the forecast within a class, from its draws and its parameters' values."""
        past, mixing = self.past, self.specification.mixing
        out = PosteriorMeans(
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros(len(future.others)),
            np.zeros(len(future.references)),
            np.zeros(past.n_people),
        )
        widest = max(self._widest_in_past, future.panel.widest_situation)
        arrays, index_map = LogitArrays.of(past.panel, mixing), index_map_of(mixing)
        blocks = -(-self.count // WIDTH)

        def task(people: np.ndarray) -> None:
            draws = sample.draws(None, people, np.full(len(people), self.count))
            workspace = new_scratch(mixing, widest, blocks, 0, past.tree, future.tree)
            prediction(people, values, arrays, index_map, draws, workspace, future.panel, out)

        costs = sample.kernel.cost(0) + 2 * ROW_COST * future.rows_per_person
        with forecasting(self.threads) as workers:
            list(workers.map(task, np.arange(past.n_people), costs * max(self.count, WIDTH)))
        return out

    def jacobians(
        self, parameters: np.ndarray, design: Design
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some people's rows of the table, and those probabilities' exact derivatives."""

        def task(people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            future = design.of(people)
            rows, place = np.unique(np.r_[future.references, future.others], return_inverse=True)
            by_row = csr_array((np.ones(len(place)), (place, np.arange(len(place)))))
            return rows, by_row @ self._jacobian(parameters, people, future, count)

        outcomes = design.rows_per_person + np.diff(design.first_situation)
        costs, count = self.samples[0].kernel.cost(1) + 3 * len(parameters) * outcomes, self.count
        fewest = max(count / MOST_THINNING, FEWEST_FOR_DERIVATIVES)
        while costs.sum() * count > DERIVATIVE_WORK and count >= 2 * fewest:
            count //= 2
        with forecasting(self.threads) as workers:
            yield from workers.map(task, np.arange(design.n_people), costs * max(count, WIDTH))

    def _jacobian(
        self, parameters: np.ndarray, people: np.ndarray, future: Design, count: int
    ) -> np.ndarray:
        """Outcomes × parameters, by the formula in `forecast_derivatives`, over classes too."""
        specification, owner = self.specification, _owners(future)
        positions, membership = specification.class_positions, specification.of_membership
        by_class = [
            self._forecast_sums(sample, parameters[own].astype(float), people, future, count)
            for sample, own in zip(self.samples, positions, strict=True)
        ]
        log_prior = log_shares(future.membership_traits, parameters[membership])
        shares = softmax(log_prior + np.column_stack([each.loglike for each in by_class]), axis=1)
        probability = np.vecdot(shares[owner], np.column_stack([x.probability for x in by_class]))
        jacobian = np.zeros((len(owner), len(parameters)))
        by_logit = []
        for own, sums, share in zip(positions, by_class, shares[owner].T, strict=True):
            gradient = sums.gradient.reshape(len(owner), -1, 2) @ np.ones(2)
            gradient -= probability[:, None] * sums.score[owner]
            jacobian[:, own] += share[:, None] * gradient
            by_logit.append(share * (sums.probability - probability))
        by_trait = np.transpose(by_logit)[:, 1:, None] * future.membership_traits[owner, None]
        jacobian[:, membership] = by_trait.reshape(len(owner), -1)
        return jacobian

    def _forecast_sums(
        self, sample: Sample, values: np.ndarray, people: np.ndarray, future: Design, count: int
    ) -> ForecastSums:
        past, mixing = self.past, self.specification.mixing
        outcomes, size = len(future.references) + len(future.others), len(values)
        shapes = outcomes, (outcomes * size, 2), (len(people), size), len(people)
        out = ForecastSums._make(map(np.zeros, shapes))
        widest = max(self._widest_in_past, future.panel.widest_situation)
        spare = -(-count // WIDTH) + size
        draws = sample.draws(None, people, np.full(len(people), count))
        forecast_derivatives(
            people,
            values,
            LogitArrays.of(past.panel, mixing),
            index_map_of(mixing),
            draws,
            new_scratch(mixing, widest, spare, 1, past.tree, future.tree),
            future.panel,
            out,
        )
        return out

    @cached_property
    def _widest_in_past(self) -> int:
        return self.past.panel.widest_situation


@contextmanager
def forecasting(threads: int) -> Iterator[Threads]:
    """Yield threads that show a progress line, if their work takes long."""
    with serial_blas(), monitoring(True, "Forecasting") as monitor:
        yield Threads(threads, monitor)


def _owners(design: Design) -> np.ndarray:
    """Return the person of each of a design's references, and then of each of its rows."""
    return np.r_[owners(design.first_situation), owners(design.first_row[design.first_situation])]


def choices_of(past: Design, positions: np.ndarray, people: Design) -> Design:
    """Return the past choices of `people`, given their positions in `past`: −1 if absent."""
    return replace(
        past.of(positions),
        keys=people.keys,
        rank=people.rank,
        membership_traits=people.membership_traits,
    )


def without_choices(design: Design) -> Design:
    """Return the same people, with their characteristics and no situations."""
    return replace(choices_of(design, np.full(design.n_people, -1), design), traits=design.traits)
