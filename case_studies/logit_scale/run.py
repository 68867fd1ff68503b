"""Many part-worths, many people and many draws: time, memory, and where the time goes."""

import argparse
import re
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from adaptive_rtr.accumulation.kernel import CompiledKernel
from adaptive_rtr.likelihood import sample
from rtr_logit.kernel.wide import WideKernel

from ..choice_models import in_new_process, load_kernels, simulated, survey, time_xlogit, timed
from ..simulated_surveys import SURVEYS, continuous

WORK: dict[str, Callable[[], Any]] = {
    "conjoint_20_correlated": SURVEYS["conjoint_20_correlated"],
    "conjoint_40_independent": SURVEYS["conjoint_40_independent"],
    "300000": partial(continuous, 6, 6, people=300_000, tasks=10),
    "1000000": partial(continuous, 6, 6, people=1_000_000, tasks=10),
}
#: The functions whose processor time makes up each stage of a fit.
STAGES = {
    "proposals": [(CompiledKernel, "pilot"), (sample, "fit_proposals"), (sample.Sample, "draws")],
    "gradients": [(CompiledKernel, "sums")],
    "Hessians": [(CompiledKernel, "curvature"), (WideKernel, "curvature")],
}


@contextmanager
def timing_stages() -> Iterator[Counter[str]]:
    """Yield the processor time of each stage so far, over all threads."""
    seconds: Any = Counter()

    def clocked(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started, result = time.thread_time(), function(*arguments)
            seconds[stage] += time.thread_time() - started
            return result

        return call

    with ExitStack() as stack:
        for stage, places in STAGES.items():
            for owner, name in places:
                timer = clocked(stage, getattr(owner, name))
                stack.enter_context(mock.patch.object(owner, name, timer))
        yield seconds


def memory(field: str) -> float:
    """This process's memory in MB (on Linux): "VmRSS" now, or "VmHWM" at its peak."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 977


def fit_once(name: str, seed: int) -> dict[str, float]:
    load_kernels()
    frame, truth = WORK[name]()
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak of making the table
    with_table, started = memory("VmRSS"), time.process_time()
    with timing_stages() as stages:
        seconds, fit = timed(lambda: simulated(frame, truth).fit(seed=seed))
    processor = time.process_time() - started
    return {
        "seconds": seconds,
        "MB": memory("VmHWM") - with_table,
        "converged": float(fit.converged),
        "draws": fit.draws,
        "z": ((fit.params - pd.Series(truth)) / fit.bse).abs().max(),
        "bias": (fit.simulation_bias / fit.bse).abs().max(),
        **{stage: each / processor for stage, each in stages.items()},
    }


def compare(name: str, seeds: int) -> None:
    """Time the peer in the middle of the seeds, since the machine's speed drifts."""
    runs = []
    for seed in range(seeds):
        if seed == seeds // 2:
            peer = in_new_process(time_xlogit)[0]
        runs.append(in_new_process(fit_once, name, seed)[0])
    table = pd.DataFrame(runs)
    print(f"{name}: {np.median(table.seconds) / peer:.2f} times xlogit's {peer:.1f} s")
    print(table.agg(["median", "min", "max"]).round(3).to_string(), flush=True)


def fit_electricity(draws: int) -> None:
    survey("electricity").fit(draws=draws)


def many_draws() -> None:
    in_new_process(fit_electricity, 32)  # so that neither peak is the compiler's
    few, many = (in_new_process(fit_electricity, draws)[1] for draws in (512, 20_000))
    print(f"Electricity: {few:.0f} MB at 512 draws, {many:.0f} MB at 20,000")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=[*WORK, "draws"])
    parser.add_argument("--seeds", type=int, default=5)
    given = parser.parse_args()
    for name in given.parts or [*WORK, "draws"]:
        if name == "draws":
            many_draws()
        else:
            compare(name, given.seeds)


if __name__ == "__main__":
    main()
