"""The `Forecast` protocol for a model that is run as a graph.

A forecast is a weighted mean over draws of the latents. Given a person's past choices and
indicators, the weights are those of importance sampling from their posterior (Train 2009, chapter
11). What varies within a person is drawn afresh, since the past says nothing of it.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.special import logsumexp, softmax

from adaptive_rtr.compiled import layout
from adaptive_rtr.compiled.lanes import WIDTH
from adaptive_rtr.errors import InputError
from adaptive_rtr.graph.nodes import Node, substituted
from adaptive_rtr.likelihood.mixture import log_shares, new_sample
from adaptive_rtr.likelihood.options import thread_count
from adaptive_rtr.likelihood.sample import DRAW_TYPES, Sample
from adaptive_rtr.likelihood.sobol import sobol_normals
from adaptive_rtr.tables.ranges import owners
from adaptive_rtr.tape.building import kernel_of
from adaptive_rtr.tape.kernel import TapeKernel
from adaptive_rtr.tape.means import MeanTape

from ...data.grouping import Grouping, positions_among
from ...data.table import Table
from ...protocols.model import Posterior
from ...spec.design import membership_traits, personal_traits
from ...spec.specification import Specification
from ..forecast import forecasting
from .likelihood import likelihood_graph
from .situations import Situations

#: People's draws are held in memory in batches with about this many in all.
BATCH_DRAWS = 2**16


class WrittenForecast:
    """Forecasts for the rows of `grouping`, conditional on the answers in `past` if it is given."""

    def __init__(
        self,
        specification: Specification,
        grouping: Grouping,
        past: Grouping | None,
        estimates: np.ndarray,
        draws: int,
    ) -> None:
        self._specification, self._grouping = specification, grouping
        personal_traits(specification, grouping)  # which refuses any that vary within a person
        self._members = membership_traits(specification, grouping)
        if past is not None:  # a posterior's draws come in whole blocks
            draws += -draws % WIDTH
        self._count = draws * specification.has_draws or 1
        outer, inner = specification.dimensions
        # A posterior's draws take the first dimensions, and one more.
        self._normals = np.delete(sobol_normals(outer + 1 + inner, self._count), outer, axis=0)
        #: Each person's position among those of `past`, or −1; and each class's sample of those.
        self._in_past, self._samples = np.full(len(grouping.people), -1), list[Sample]()
        if past is not None:
            self._in_past = positions_among(grouping, past)
            self._samples = self._posterior_samples(past, estimates)

    def probabilities(self, params: np.ndarray, table: Table | None = None) -> np.ndarray:
        grouping = self._grouping if table is None else replace(self._grouping, table=table)
        situations, tape = self._unchanged if table is None else self._probability_tape(grouping)
        _, means = self._means(params, tape, situations.inputs.table, grouping.first_situation)
        if (wrong := np.isnan(means).any(axis=1)).any():
            raise InputError(
                f"a utility is not a finite number in {grouping.describe(int(wrong.argmax()))}; "
                "look for the log or a power of a value that is zero or negative"
            )
        return situations.by_row(means.T)

    def posterior(self, params: np.ndarray) -> Posterior:
        specification, grouping = self._specification, self._grouping
        ones, firsts = np.ones(len(grouping.people), int), grouping.first_situation[:-1]
        situations = Situations(specification, grouping, firsts, ones)
        nodes = situations.nodes
        within = dict.fromkeys(nodes.latents[specification.dimensions[0] :], nodes.graph.zero)
        values = [substituted(nodes.values[name], within) for name in specification.individual]
        tape = self._tape(situations, [*values, *(each * each for each in values)])
        shares, moments = self._means(
            params, tape, situations.inputs.table, np.arange(len(ones) + 1)
        )
        means, squares = np.hsplit(moments, 2)
        return Posterior(shares, means, np.sqrt(np.maximum(squares - means**2, 0)))

    @cached_property
    def _unchanged(self) -> tuple[Situations, MeanTape]:
        return self._probability_tape(self._grouping)

    def _probability_tape(self, grouping: Grouping) -> tuple[Situations, MeanTape]:
        situations = Situations.each(self._specification, grouping)
        return situations, self._tape(situations, situations.probabilities())

    def _tape(self, situations: Situations, outputs: list[Node]) -> MeanTape:
        return MeanTape.of(outputs, situations.nodes.latents, len(situations.nodes.parameters))

    def _posterior_samples(self, past: Grouping, estimates: np.ndarray) -> list[Sample]:
        specification, seeds = self._specification, np.random.default_rng(0)
        graph, data = likelihood_graph(specification, past)
        by_class = estimates[specification.class_positions]
        # The proposals need no derivatives in the parameters that multiply no latent.
        fixed = np.zeros(len(graph.parameters), dtype=bool)
        kernel = kernel_of(graph, data, specification.dimensions, fixed, by_class[0])[0]
        kind = replace(DRAW_TYPES["auto"], source=layout.SOBOL)
        with forecasting(thread_count(None)) as threads:
            return [new_sample(kernel, kind, x, self._count, seeds, threads) for x in by_class]

    def _means(
        self, params: np.ndarray, tape: MeanTape, table: np.ndarray, first_line: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each person's class probabilities, and the tape's means as lines × outputs."""
        specification, people = self._specification, np.arange(len(first_line) - 1)
        means, loglikes = [], []
        for number, own in enumerate(params[specification.class_positions].astype(float)):

            def task(some: np.ndarray, number: int = number, own: np.ndarray = own) -> list[Any]:
                batches = -(-len(some) * self._count // BATCH_DRAWS) if self._samples else 1
                found = []
                for batch in np.array_split(some, min(batches, len(some))):
                    latents, weights, loglike = self._draws(number, own, batch)
                    lines = first_line[batch[0] : batch[-1] + 2]
                    found.append((tape(own, table, lines, latents, weights), loglike))
                return found

            costs = np.diff(first_line) * tape.cost * self._count
            with forecasting(thread_count(None)) as threads:
                parts = [each for done in threads.map(task, people, costs) for each in done]
            means.append(np.concatenate([each for each, _ in parts]))
            loglikes.append(np.concatenate([each for _, each in parts]))
        log_prior = log_shares(self._members, params[specification.of_membership])
        shares = softmax(log_prior + np.transpose(loglikes), axis=1)
        return shares, np.einsum("clo,lc->lo", means, shares[owners(first_line)])

    def _draws(
        self, class_number: int, class_params: np.ndarray, people: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return people × latents × draws, their weights, and the log-likelihood of each past.

        If nobody has a past, all share one set of draws.
        """
        latents, weights = self._normals[None], np.full((1, self._count), 1 / self._count)
        known, loglike = self._in_past[people] >= 0, np.zeros(len(people))
        if not known.any():
            return latents, weights, loglike
        sample, groups = self._samples[class_number], self._in_past[people][known]
        draws = sample.draws(None, groups, np.full(len(groups), self._count))
        if not (outer := sample.kernel.dimensions):
            loglike[known] = sample.kernel.sums(class_params, groups, draws, 0).loglike
            return latents, weights, loglike
        pilot = cast(TapeKernel, sample.kernel).pilot(class_params, groups, draws)
        logs = pilot.log_weight + pilot.log_probability
        latents, weights = latents.repeat(len(people), axis=0), weights.repeat(len(people), axis=0)
        latents[known, :outer], weights[known] = pilot.values[:, :outer], softmax(logs, axis=1)
        loglike[known] = logsumexp(logs, axis=1)
        return latents, weights, loglike
