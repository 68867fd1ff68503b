"""Choice probabilities and tastes at given parameters, with or without people's past choices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.compiled.layout import Draws
from adaptive_rtr.likelihood.sample import KINDS, Sample
from adaptive_rtr.likelihood.simulator import Simulator

from ..data.grouping import offsets
from ..spec.design import Design, Panel
from ..spec.specification import Mixing
from .layout import new_scratch
from .mixed import MixedKernel
from .posterior import Forecast, prediction


@dataclass(frozen=True)
class Forecaster:
    """Holds its draws still, so that differences between forecasts have little noise."""

    kernel: MixedKernel
    threads: int
    draws: Draws

    @classmethod
    def unconditional(cls, mixing: Mixing, design: Design, count: int, threads: int) -> Self:
        """Everybody gets the same draws, so equal situations get equal probabilities."""
        blank = replace(_without_choices(design), keys=np.zeros_like(design.keys))
        simulator = Simulator(kernel := MixedKernel(blank, mixing), threads)
        return cls(kernel, threads, Sample(simulator, KINDS["sobol"], 0, count).draws(count))

    @classmethod
    def conditional(
        cls, mixing: Mixing, past: Design, parameters: np.ndarray, count: int, threads: int
    ) -> Self:
        simulator = Simulator(kernel := MixedKernel(past, mixing), threads)
        sample = Sample(simulator, KINDS["auto"], 0, count)
        sample.adapt(parameters, count)
        return cls(kernel, threads, sample.draws(count))

    def tastes(self, parameters: np.ndarray) -> Forecast:
        return self._forecast(parameters, _without_choices(self.kernel.design))

    def probabilities(self, parameters: np.ndarray, design: Design) -> np.ndarray:
        """For each of the design's available rows. Its people must be the forecaster's."""
        forecast = self._forecast(parameters, design)
        probabilities = np.empty(len(design.references) + len(design.others))
        probabilities[design.references] = forecast.reference_probability
        probabilities[design.others] = forecast.probability
        return probabilities

    def _forecast(self, parameters: np.ndarray, future: Design) -> Forecast:
        """Coefficients, and probabilities in `future`, given the same people's past choices."""
        past, mixing, draws = self.kernel.design, self.kernel.mixing, self.draws
        out = Forecast(
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros((past.n_people, len(mixing.link))),
            np.zeros(len(future.others)),
            np.zeros(len(future.references)),
        )
        widest = max(past.widest_situation, future.widest_situation)
        values = np.array(parameters, dtype=float)

        def task(people: np.ndarray) -> None:
            memory = new_scratch(mixing, widest, -(-draws.counts.max() // WIDTH))
            prediction(people, values, past.panel, mixing, draws, memory, future.panel, out)

        simulator = Simulator(self.kernel, self.threads)
        simulator.map(task, np.arange(past.n_people), draws, future.rows_per_person)
        return out


def simulate_choices(
    mixing: Mixing, design: Design, parameters: np.ndarray, seed: int
) -> np.ndarray:
    """Each situation's chosen row, for people who each draw their tastes once."""
    simulator = Simulator(kernel := MixedKernel(_without_choices(design), mixing), threads=1)
    forecaster = Forecaster(kernel, 1, Sample(simulator, KINDS["pseudo"], seed, 1).draws(1))
    probabilities = forecaster.probabilities(parameters, design)
    first = design.panel.first_row + np.arange(len(design.panel.first_row))
    cumulative = np.concatenate([[0], np.cumsum(probabilities)])
    uniform = np.random.default_rng([seed, 2]).random(len(first) - 1)
    chosen = np.searchsorted(cumulative, cumulative[first[:-1]] + uniform) - 1
    return np.clip(chosen, first[:-1], first[1:] - 1)


def choices_of(past: Design, places: np.ndarray, people: Design) -> Design:
    """The past choices of `people`, who are at these places in `past`, or at −1 if they are new."""
    panel = past.panel
    first_situation, situations = _gather(panel.first_situation, places)
    first_row, rows = _gather(panel.first_row, situations)
    first_entry, entries = _gather(panel.first_entry, rows)
    gathered = Panel(
        first_situation,
        first_row,
        first_entry,
        panel.column[entries],
        panel.value[entries],
        panel.traits[places],
    )
    return replace(
        people, panel=gathered, references=past.references[situations], others=past.others[rows]
    )


def _without_choices(design: Design) -> Design:
    nobody = choices_of(design, np.full(design.n_people, -1), design)
    return replace(nobody, panel=nobody.panel._replace(traits=design.panel.traits))


def _gather(starts: np.ndarray, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The children of some parents: where each parent's now start, and where they were."""
    sizes = np.where(parents < 0, 0, np.diff(starts)[parents])
    new_starts = offsets(sizes)
    return new_starts, np.arange(new_starts[-1]) + np.repeat(
        starts[parents] - new_starts[:-1], sizes
    )
