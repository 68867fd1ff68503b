"""Choice probabilities and tastes at given parameters, with or without people's past choices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adaptive_rtr.compiled import layout
from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.likelihood.sample import KINDS, Kind, Sample, new_sample
from adaptive_rtr.likelihood.threads import Threads, serial_blas

from ..data.grouping import offsets
from ..spec.design import Design
from ..spec.specification import Mixing
from .layout import new_scratch
from .mixed import ROW_COST, MixedKernel
from .posterior import Forecast, prediction


@dataclass(frozen=True)
class Forecaster:
    """Holds its draws still, so that differences between forecasts have little noise."""

    past: Design
    mixing: Mixing
    sample: Sample
    count: int
    threads: Threads

    @classmethod
    def unconditional(cls, mixing: Mixing, design: Design, count: int, threads: int) -> Self:
        """Everybody gets the same draws, so equal situations get equal probabilities."""
        blank = replace(_without_choices(design), keys=np.zeros_like(design.keys))
        return cls.build(mixing, blank, np.zeros(0), Kind(layout.SOBOL), 0, count, threads)

    @classmethod
    def conditional(
        cls, mixing: Mixing, past: Design, parameters: np.ndarray, count: int, threads: int
    ) -> Self:
        kind = replace(KINDS["auto"], source=layout.SOBOL)
        return cls.build(mixing, past, parameters, kind, 0, count, threads)

    @classmethod
    def build(
        cls,
        mixing: Mixing,
        past: Design,
        parameters: np.ndarray,
        kind: Kind,
        seed: int,
        count: int,
        threads: int,
    ) -> Self:
        kernel = MixedKernel(past.panel, mixing, past.groups)
        count, seeds = count if kernel.dimensions else 1, np.random.default_rng(seed)
        with serial_blas():
            sample = new_sample(kernel, kind, parameters, count, seeds, Threads(threads))
        return cls(past, mixing, sample, count, Threads(threads))

    def tastes(self, parameters: np.ndarray) -> Forecast:
        return self._forecast(parameters, _without_choices(self.past))

    def probabilities(self, parameters: np.ndarray, design: Design) -> np.ndarray:
        """For each of the design's available rows. Its people must be the forecaster's."""
        forecast = self._forecast(parameters, design)
        probabilities = np.empty(len(design.references) + len(design.others))
        probabilities[design.references] = forecast.reference_probability
        probabilities[design.others] = forecast.probability
        return probabilities

    def _forecast(self, parameters: np.ndarray, future: Design) -> Forecast:
        """Coefficients, and probabilities in `future`, given the same people's past choices."""
        past, mixing, values = self.past, self.mixing, np.array(parameters, dtype=float)
        out = Forecast(
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros(len(future.others)),
            np.zeros(len(future.references)),
        )
        widest = max(past.panel.widest_situation, future.panel.widest_situation)

        def task(people: np.ndarray) -> None:
            draws = self.sample.draws(None, people, np.full(len(people), self.count))
            memory = new_scratch(mixing, widest, -(-self.count // WIDTH))
            prediction(people, values, past.panel, mixing, draws, memory, future.panel, out)

        costs = self.sample.kernel.cost(0) + 2 * ROW_COST * future.rows_per_person
        list(self.threads.map(task, np.arange(past.n_people), costs * max(self.count, WIDTH)))
        return out


def simulate_choices(
    mixing: Mixing, design: Design, parameters: np.ndarray, seed: int
) -> np.ndarray:
    """Each situation's chosen row, for people who each draw their tastes once."""
    blank = _without_choices(design)
    forecaster = Forecaster.build(mixing, blank, parameters, KINDS["pseudo"], seed, 1, threads=1)
    probabilities = forecaster.probabilities(parameters, design)
    first = design.first_row + np.arange(len(design.first_row))
    cumulative = np.concatenate([[0], np.cumsum(probabilities)])
    uniform = np.random.default_rng([seed, 2]).random(len(first) - 1)
    chosen = np.searchsorted(cumulative, cumulative[first[:-1]] + uniform) - 1
    return np.clip(chosen, first[:-1], first[1:] - 1)


def choices_of(past: Design, places: np.ndarray, people: Design) -> Design:
    """The past choices of `people`, who are at these places in `past`, or at −1 if they are new."""
    first_situation, situations = _gather(past.first_situation, places)
    first_row, rows = _gather(past.first_row, situations)
    return replace(
        people,
        first_situation=first_situation,
        first_row=first_row,
        differences=past.differences[rows],
        traits=past.traits[places],
        references=past.references[situations],
        others=past.others[rows],
    )


def _without_choices(design: Design) -> Design:
    return replace(choices_of(design, np.full(design.n_people, -1), design), traits=design.traits)


def _gather(starts: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The children of some parents: where each parent's now start, and where they were."""
    sizes = np.where(parents < 0, 0, np.diff(starts)[parents])
    new_starts = offsets(sizes)
    return new_starts, np.arange(new_starts[-1]) + np.repeat(
        starts[parents] - new_starts[:-1], sizes
    )
