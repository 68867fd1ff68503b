"""What the plots share: a figure of some size, users' text, and error bars."""

from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label

#: Longer names are cut, so that they leave room for the plot.
MAX_LABEL_LENGTH = 40


def sized(figure: Any, width: float, height: float) -> Any:
    """Return the given figure, or a new one of pyplot's, with this size in inches."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(width, height)
    figure.set_layout_engine("constrained")
    return figure


def plain_text(value: Any) -> str:
    """Return a name shortened and escaped. Matplotlib reads text between $ signs as mathematics."""
    name = label(value)
    short = name if len(name) <= MAX_LABEL_LENGTH else f"{name[: MAX_LABEL_LENGTH - 1]}…"
    return "".join(c if c.isprintable() else " " for c in short).replace("$", r"\$")


def error_bars(table: pd.DataFrame, column: str) -> np.ndarray:
    """Return the distances from a column down to `lower` and up to `upper`."""
    return np.nan_to_num([table[column] - table.lower, table.upper - table[column]]).clip(0)
