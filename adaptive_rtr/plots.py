"""A picture of a run."""

from typing import Any

import numpy as np

from .errors import InputError

#: Ratios beyond these are drawn at the edge.
RATIO_RANGE = (-0.5, 2.0)


def plot_run(result: Any, *, figure: Any = None) -> Any:
    """Draw the sample size, the radius and ρ̃ by iteration, for anything with a `history`.

    Returns the Matplotlib figure, which is a new one unless you give it.
    """
    from matplotlib import ticker

    history = getattr(result, "history", None)
    if history is None or "radius" not in history:
        raise InputError("there is no run to plot: the result has no history of iterations")
    sampled = "n_samples" in history
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(7, 5.4 if sampled else 3.8)
    figure.set_layout_engine("constrained")
    *sizes, ratios = figure.subplots(2 + sampled, sharex=True)

    iterations = np.arange(1, len(history) + 1)
    columns = {"n_samples": "sample size"} if sampled else {}
    for axes, (column, name) in zip(sizes, (columns | {"radius": "radius"}).items(), strict=True):
        axes.step(iterations, history[column], where="mid", marker=".")
        axes.set(yscale="log", ylabel=name)
        axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
        narrow = history[column].max() < 20 * history[column].min()
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())

    ratios.axhline(1, color="0.6", linewidth=1)
    ratios.plot(
        iterations, history["rho_tilde"].clip(*RATIO_RANGE), "o", markersize=4, clip_on=False
    )
    rejected = iterations[~history["accepted"] & history["step_length"].notna()]
    if len(rejected):
        floor = np.full(len(rejected), RATIO_RANGE[0])
        ratios.plot(rejected, floor, "x", color="C1", clip_on=False, label="rejected step")
        ratios.legend(frameon=False, loc="upper right")
    ratios.set(xlabel="iteration", ylabel=r"$\tilde\rho$ (1: exact model)", ylim=RATIO_RANGE)
    ratios.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
