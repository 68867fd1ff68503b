"""Times one worker against two, on a costly objective and on a cheap one."""

import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from joblib.externals.loky import get_reusable_executor

import adaptive_rtr as ar

SECONDS_PER_DRAW = 1e-3
DATA_ROWS = 2_500_000


def cheap(x: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grown = np.exp(x + draws)
    return (grown - x).sum(axis=1), grown - 1


def keep_busy(seconds: float) -> None:
    """As a simulator would; sleeping would flatter the workers."""
    done = time.thread_time() + seconds
    while time.thread_time() < done:
        pass


def costly(x: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    keep_busy(SECONDS_PER_DRAW * len(draws))
    return cheap(x, draws)


def on_data_set() -> None:
    """A regression on 200 MB of rows, with a loss that keeps a core busy for 2 µs a row."""
    rows = np.random.default_rng(0).normal(size=(DATA_ROWS, 10))

    def loss(x: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        keep_busy(2e-6 * len(rows))
        residuals = rows[:, 1:] @ x - rows[:, 0]
        return np.logaddexp(residuals, -residuals), np.tanh(residuals)[:, None] * rows[:, 1:]

    seconds, answers = [], []
    for n_jobs in (1, 2) * 3:
        get_reusable_executor().shutdown()  # so that each run starts its workers
        start = time.perf_counter()
        options = {"jac": True, "sample_rule": "fixed", "n_jobs": n_jobs}
        answers.append(ar.minimize_expectation(loss, np.full(9, 0.1), rows, **options).x.tobytes())
        seconds.append(time.perf_counter() - start)
    one, two = statistics.median(seconds[::2]), statistics.median(seconds[1::2])
    print(
        f"200 MB: one worker {one:.1f} s, two {two:.1f} s, {one / two:.2f}×; "
        f"same bits: {len(set(answers)) == 1}"
    )


def timed(fun: Callable[..., Any], max_samples: int, n_jobs: int) -> tuple[float, bytes]:
    start = time.perf_counter()
    result = ar.minimize_expectation(
        fun,
        [2.0, -3.0],
        lambda rng, n: rng.normal(size=(n, 2)),
        jac=True,
        max_samples=max_samples,
        n_jobs=n_jobs,
    )
    return time.perf_counter() - start, result.x.tobytes()


def compare(title: str, fun: Callable[..., Any], max_samples: int, repeats: int) -> None:
    pairs = [(timed(fun, max_samples, 1), timed(fun, max_samples, 2)) for _ in range(repeats)]
    one, two = (
        statistics.median(seconds for seconds, _ in runs) for runs in zip(*pairs, strict=True)
    )
    same = all(serial[1] == parallel[1] for serial, parallel in pairs)
    print(f"{title}: one worker {one:.3f} s, two {two:.3f} s, {one / two:.2f}×; same bits: {same}")


def main() -> None:
    timed(cheap, 64, 1)  # loads the libraries
    compare("1 ms a draw, 8,192 draws, workers not yet started", costly, 8192, 1)
    compare("1 ms a draw, 8,192 draws, workers running", costly, 8192, 1)
    on_data_set()
    for max_samples in (2**16, 2**18, 2**20):
        compare(f"cheap, {max_samples:,} draws", cheap, max_samples, 9)


if __name__ == "__main__":
    main()
