"""The summary of a fit, as text, HTML, CSV or LaTeX."""

import html
import textwrap
from itertools import zip_longest

import numpy as np
import pandas as pd

from ..tables.formats import as_csv, as_latex, number
from .estimates import Estimates
from .parameters import ParameterEstimates

#: The width of the text, and of each column of numbers in it.
TEXT_WIDTH = 80
_NUMBER_WIDTH = 10
_SAMPLING = {"auto": "(auto)", "importance": "importance", "sobol": "Sobol"}
_SAMPLING |= {"halton": "Halton", "mlhs": "MLHS", "pseudo": "pseudo-random"}
_SIMULATION_NOTE = "std err comes from the data, and sim err and sim bias from the draws."


class Summary:
    """The summary of a fit. It prints as text, and shows as tables in a notebook.

    Attributes
    ----------
    title : str
        The kind of model or fit.
    facts : dict
        The text of each figure above the estimates, such as the log-likelihood, by its name.
    tables : dict
        DataFrames of text, by heading. The estimates come first, under an empty heading.
    notes : list of str
        The remarks below the tables.
    warnings : list of str
        The fit's warnings, as sentences.
    """

    def __init__(
        self, fit: ParameterEstimates, title: str, facts: dict[str, str], measures: dict[str, str]
    ) -> None:
        self._numbers = fit.table()
        facts = {"Converged": "yes" if fit.converged else "NO"} | facts
        self.title, self.facts = title, facts | measures
        self._first_measure = len(facts)  # the measures of fit stay on the right
        table, record = tested(self._numbers.iloc[: len(fit.params)]), fit._record
        table["std err"] = (
            table["std err"].mask(record.fixed, "fixed").mask(record.on_bound, "on bound")
        )
        self.tables, self.notes = {"": table}, list[str]()
        self.warnings = [f"{text[0].upper()}{text[1:]}." for text in fit.warnings]

    def as_text(self) -> str:
        """Format the summary as plain text.

        Returns
        -------
        str
            Lines of at most 80 columns.
        """
        half = min((len(self.facts) + 1) // 2, self._first_measure)
        cells = [f"{name}:{value:>{37 - len(name)}}" for name, value in self.facts.items()]
        lines = [self.title.center(TEXT_WIDTH).rstrip(), "=" * TEXT_WIDTH]
        rows = zip_longest(cells[:half], cells[half:], fillvalue="")
        lines += [f"{left:38}    {right}".rstrip() for left, right in rows]
        for heading, table in self.tables.items():
            lines += ["=" * TEXT_WIDTH, *_text_table(heading, table)]
        lines.append("=" * TEXT_WIDTH)
        for text in self.notes + [f"WARNING: {each}" for each in self.warnings]:
            lines += textwrap.wrap(text, TEXT_WIDTH, subsequent_indent="  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """Format the summary as HTML.

        Returns
        -------
        str
            One `div` element, to put in a page.
        """
        facts = pd.Series(self.facts).to_frame().to_html(header=False)
        tables = "".join(
            table.rename_axis(columns=name).to_html() for name, table in self.tables.items()
        )
        texts = self.notes + [f"Warning: {each}" for each in self.warnings]
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in texts)
        return f'<div class="tex2jax_ignore"><h3>{self.title}</h3>{facts}{tables}{paragraphs}</div>'

    def as_csv(self) -> str:
        """Format the estimates as CSV.

        Returns
        -------
        str
            The fit's `table()`, with all its digits.
        """
        return as_csv(self._numbers)

    def as_latex(self) -> str:
        """Format the estimates as LaTeX.

        Returns
        -------
        str
            A `tabular` environment, with the numbers rounded as they are printed.
        """
        return as_latex(self.tables[""])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def likelihood_summary(fit: Estimates, title: str, counts: dict[str, int], group: str) -> Summary:
    """Return the summary of a likelihood's fit. `group` is the model's word for a group."""
    facts = {name: f"{count:,}" for name, count in counts.items()}
    facts |= {"Parameters": str(fit.df_model), "Covariance": fit.cov_type}
    measures = {"Log-likelihood": f"{fit.llf:.3f}"}
    if fit.draws:
        facts[f"Draws a {group}"] = f"{fit.draws:,} {_SAMPLING[fit._record.sampling]}"
        measures["  its simulation error"] = f"{fit.llf_simulation_se:.3f}"
        measures["  its simulation bias"] = f"{fit.llf_bias:.3f}"
    measures |= {"AIC": f"{fit.aic:.1f}", "BIC": f"{fit.bic:.1f}"}
    summary = Summary(fit, title, facts, measures)
    if fit.draws:
        summary.tables[""]["sim err"] = simulation_errors(fit.simulation_se, fit)
        summary.tables[""]["sim bias"] = simulation_errors(fit.simulation_bias, fit)
        summary.notes.append(_SIMULATION_NOTE)
    starts = fit.optima.iloc[:, 1]  # by position, since a parameter may be named "starts" too
    if starts.sum() > 1:
        summary.notes.append(f"{starts.iloc[0]} of {starts.sum()} starts ended here; see optima.")
    return summary


def simulation_errors(values: pd.Series, fit: ParameterEstimates) -> pd.Series:
    """Return errors as text, and blank for a parameter that is fixed or on a bound."""
    return values.where(fit.bse > 0).map(lambda error: "" if np.isnan(error) else f"{error:.2g}")


def tested(numbers: pd.DataFrame) -> pd.DataFrame:
    """Return estimates with their standard errors and z tests, as text."""
    table = {
        "estimate": numbers["estimate"].map(number),
        "std err": numbers["se"].map(number),
        "z": numbers["z"].map(lambda z: f"{z:.2f}" if abs(z) < 1e4 else number(z)),
        "P>|z|": numbers["p"].map(lambda p: "" if np.isnan(p) else f"{p:.3f}"),
    }
    return pd.DataFrame(table).rename_axis(None)


def _text_table(heading: str, table: pd.DataFrame) -> list[str]:
    """The lines of a table. A name that is too long for its column gets lines of its own."""
    room = TEXT_WIDTH - _NUMBER_WIDTH * len(table.columns)
    lines = []
    for name, *cells in [(heading, *table.columns), *table.itertuples()]:
        *above, last = textwrap.wrap(name, TEXT_WIDTH) or [""]
        if len(last) > room:
            above, last = [*above, last], ""
        lines += [*above, last.ljust(room) + "".join(cell.rjust(_NUMBER_WIDTH) for cell in cells)]
    return [lines[0], "-" * TEXT_WIDTH, *(line.rstrip() for line in lines[1:])]
