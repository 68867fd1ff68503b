"""The sample-size rule: keep the model's error and the sampling noise in balance."""

import math
from dataclasses import dataclass

from ..core.objective import Evaluation

#: The sample is held while the signal is at least this many times the noise.
HOLD_ABOVE = 1.0
#: Sizes are the final one over powers of this, so that no step is taken just short of the end.
RUNG = 4.0
#: Rungs are skipped if one step should leave less than this share of the final sample's noise.
FINISH_BELOW = 0.003
MAX_GROWTH = 16.0
MAX_QUASI_NEWTON_GROWTH = 4.0
#: A growth by less than this factor is not worth the evaluation that it costs.
MIN_GROWTH = 2.0
#: The sample shrinks when the signal is this many times the noise, to where it is `SHRINK_TO`.
SHRINK_AT = 1000.0
SHRINK_TO = 30.0


@dataclass(frozen=True, kw_only=True)
class SampleState:
    """What a sample-size rule knows, at the current point and on the current sample."""

    n_samples: int
    #: The limits of the next size. The lower one rises with each shrink, which rules out cycles;
    #: the upper one is the final sample, or the size expected to give the accuracy asked for.
    min_samples: int
    max_samples: int
    #: gᵀH⁻¹g: twice the decrease left on this sample.
    signal: float
    #: tr(H⁻¹C): twice what sampling error costs. It falls as n ** -noise_decay.
    noise: float
    noise_decay: float = 1.0
    #: |1 − ρ̃|, the model's relative error. It is 1 at the start and after a rejected step.
    model_error: float = 1.0
    solved: bool = False
    quasi_newton: bool = False
    #: The steps tried on this sample so far.
    steps: int = 0
    #: The last step's predicted decrease and ρ, NaN before the first.
    predicted_decrease: float = math.nan
    rho: float = math.nan
    evaluation: Evaluation | None = None

    def size_for(self, noise: float) -> float:
        """The sample size at which the noise would equal `noise`."""
        if noise <= 0:
            return math.inf
        return self.n_samples * (self.noise / noise) ** (1 / self.noise_decay)


def retrospective(
    state: SampleState, *, hold_above: float = HOLD_ABOVE, finish_below: float = FINISH_BELOW
) -> tuple[float, str]:
    """Return the next sample size and the reason for it."""
    n, final = state.n_samples, state.max_samples
    if not state.solved:
        if state.signal > SHRINK_AT * state.noise and n > state.min_samples:
            return state.size_for(state.signal / SHRINK_TO), "shrink: signal far above noise"
        if state.signal >= hold_above * state.noise:
            return n, "hold: signal above noise"

    # One more step should leave this much of the gap: more draws pay until the noise matches it.
    left_by_model = state.model_error**2 * (state.signal + state.noise)
    balanced = state.size_for(left_by_model)
    if balanced < MIN_GROWTH * n and not state.solved:
        return n, "hold: model error above noise"
    if n >= final:
        return n, "hold: at the limit"
    if final < RUNG * MIN_GROWTH * n:
        return final, "grow: to the final size"

    limit = n * (MAX_QUASI_NEWTON_GROWTH if state.quasi_newton else MAX_GROWTH)
    if final <= limit and state.size_for(left_by_model / finish_below) >= final:
        return final, "grow: one step should finish"
    size = final / RUNG
    while size > min(balanced, limit) and size / RUNG >= MIN_GROWTH * n:
        size /= RUNG
    if balanced < MIN_GROWTH * n:
        return size, "grow: sample solved"
    return size, "grow: noise to model error" if balanced < limit else "grow: by the largest factor"
