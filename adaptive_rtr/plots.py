"""The plot of a run's history."""

from typing import Any

import numpy as np

from .errors import InputError

#: The limits of the axis for ρ̃. Ratios beyond them are drawn at the edge, so that one outlier does
#: not hide the differences near 1.
RATIO_AXIS_LIMITS = (-0.5, 2.0)


def plot_run(result: Any, *, figure: Any = None) -> Any:
    """Plot the sample size, the trust-region radius and the retrospective ratio by iteration.

    The retrospective ratio ρ̃ is the change in the objective over a step, divided by the change that
    the model at the new point gives for that step. It is 1 for an exact model. Ratios below −0.5 or
    above 2 are drawn at the edge, and a cross marks each rejected step.

    Parameters
    ----------
    result : scipy.optimize.OptimizeResult or fit results
        Anything with a `history` of iterations: the result of any of the minimizers or of
        `select_best`, or a fit.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. Its size and layout are changed. By default, pyplot makes one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. From the top, its axes show the sample size (only if the history has the column
        `n_samples`), the radius, and ρ̃. For `select_best`, they show the sample size and the
        number of contenders, by stage. It is neither shown nor saved.

    Raises
    ------
    InputError
        If the result has no history of iterations.

    Examples
    --------
    >>> import adaptive_rtr as ar
    >>> from matplotlib.figure import Figure
    >>> from scipy import stats
    >>> result = ar.minimize_expectation(lambda x, z: (x[0] - z) ** 2, [3.0], stats.norm())
    >>> figure = ar.plot_run(result, figure=Figure())
    >>> [axes.get_ylabel() for axes in figure.axes[:2]]
    ['sample size', 'radius']
    """
    history = getattr(result, "history", None)
    if history is None or not {"radius", "contenders"} & set(history):
        raise InputError("there is no run to plot: the result has no history of iterations")
    labels = {"n_samples": "sample size", "radius": "radius", "contenders": "contenders"}
    labels = {column: label for column, label in labels.items() if column in history}
    n_panels = len(labels) + ("rho_tilde" in history)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(7, 0.6 + 1.6 * n_panels)
    figure.set_layout_engine("constrained")
    panels = figure.subplots(n_panels, sharex=True)

    iterations = np.arange(1, len(history) + 1)
    for axes, (column, label) in zip(panels, labels.items(), strict=False):
        plot = _plot_counts if column == "contenders" else _plot_on_log_scale
        plot(axes, iterations, history[column], label)
    if "rho_tilde" in history:
        _plot_ratios(panels[-1], iterations, history)
    panels[-1].set_xlabel(history.index.name or "iteration")
    panels[-1].xaxis.get_major_locator().set_params(integer=True)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _plot_on_log_scale(axes: Any, iterations: np.ndarray, values: Any, name: str) -> None:
    """Draw positive values as steps. A narrow range gets ticks at 2 and 5 too, to have enough."""
    from matplotlib import ticker

    axes.step(iterations, values, where="mid", marker=".")
    axes.set(yscale="log", ylabel=name)
    axes.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,g}"))
    is_narrow = values.max() < 50 * values.min()
    axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
    axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def _plot_counts(axes: Any, iterations: np.ndarray, values: Any, name: str) -> None:
    axes.step(iterations, values, where="mid", marker=".")
    axes.set(ylabel=name, ylim=(0, None))
    axes.yaxis.get_major_locator().set_params(integer=True)


def _plot_ratios(axes: Any, iterations: np.ndarray, history: Any) -> None:
    """Draw the retrospective ratios, and mark rejected steps along the lower edge."""
    axes.axhline(1, color="0.6", linewidth=1)
    ratios = history["rho_tilde"].clip(*RATIO_AXIS_LIMITS)
    axes.plot(iterations, ratios, "o", markersize=4, clip_on=False)
    rejected = iterations[~history["accepted"] & history["step_length"].notna()]
    if len(rejected):
        lower_edge = np.full(len(rejected), RATIO_AXIS_LIMITS[0])
        axes.plot(rejected, lower_edge, "x", color="C1", clip_on=False, label="rejected step")
        axes.legend(frameon=False, loc="upper right")
    axes.set(ylabel=r"$\tilde\rho$ (1: exact model)", ylim=RATIO_AXIS_LIMITS)
