"""`MixedLogitResults`: a fit, with its summary, plots, report and saved form."""

from typing import Any

from .data.choices import ChoiceData
from .files.paths import PathLike, check_ending, write_atomically
from .output import plots
from .output.report import render_report
from .output.summary import Summary
from .results import storage
from .results.fit import Fit


class MixedLogitResults(Fit):
    """Returned by `MixedLogit.fit` and `load`.

    Methods that take `data` default to the training data, which a loaded fit does not have.
    With `conditional=True`, people's tastes are conditioned on `past`: by default on the choices
    in `data` or, if it has none, on the training data. People with no past get the population's.
    """

    def summary(self) -> Summary:
        """Prints in 80 columns, and shows as a table in a notebook."""
        return Summary(self)

    def plot_estimates(self, *, alpha: float = 0.05, figure: Any = None) -> Any:
        """Draw the estimates with their intervals, on a new Matplotlib figure or a given one."""
        return plots.plot_estimates(self, alpha, figure)

    def plot_tastes(self, data: ChoiceData | None = None, *, figure: Any = None) -> Any:
        """Draw each random coefficient's distribution, over people's conditional means."""
        return plots.plot_tastes(self, data, figure)

    def report(self, path: PathLike, *, price: str | None = None) -> None:
        """Write one self-contained HTML page, from the verdict to a paragraph on the methods.

        `price` is the coefficient for willingness to pay, unless its name shows which that is.
        """
        write_atomically(check_ending(path, ".html", "a report"), render_report(self, price))

    def save(self, path: PathLike) -> None:
        """Write the fit as JSON, without the training data. `rtr_logit.load` reads it."""
        content = storage.encode(self._specification, self._record)
        write_atomically(check_ending(path, ".json", "a saved fit"), content)


def load(path: PathLike) -> MixedLogitResults:
    """Read a fit that `MixedLogitResults.save` wrote."""
    return MixedLogitResults(*storage.read(path))
