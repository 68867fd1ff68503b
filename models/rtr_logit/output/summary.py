"""The summary of a fit: its content, and that content as text or HTML."""

import html
import textwrap

import numpy as np
import pandas as pd

from ..results.fit import Fit
from .tables import as_csv, as_latex, number

WIDTH = 80
_NUMBER_WIDTH = 10
_SAMPLING = {"auto": "(auto)", "importance": "importance", "sobol": "Sobol"}
_SAMPLING |= {"halton": "Halton", "mlhs": "MLHS", "pseudo": "pseudo-random"}


class Summary:
    def __init__(self, fit: Fit) -> None:
        self._numbers = fit.table()
        self.title = _title(fit)
        self.facts = _facts(fit)
        #: Tables of text, by heading.
        self.tables = {"": _estimates(fit, self._numbers.iloc[: len(fit.params)])}
        if len(omitted := self._numbers.iloc[len(fit.params) :]):
            self.tables["Omitted by effects coding"] = _tested(omitted)
        if fit._specification.correlated:
            implied = fit.correlations().map(number)
            self.tables["Implied by the Cholesky factor"] = implied.set_axis(
                ["estimate", "std err", "[0.025", "0.975]"], axis=1
            )
        if fit._specification.classes:
            self.tables["Classes"] = fit.class_shares().map(number).to_frame()
        self.notes = _notes(fit)
        self.warnings = [f"{text[0].upper()}{text[1:]}." for text in fit.warnings]

    def as_text(self) -> str:
        half = (len(self.facts) + 1) // 2
        cells = [f"{name}:{value:>{37 - len(name)}}" for name, value in self.facts.items()]
        lines = [self.title.center(WIDTH).rstrip(), "=" * WIDTH]
        lines += ["    ".join(cells[row::half]) for row in range(half)]
        for heading, table in self.tables.items():
            lines += ["=" * WIDTH, *_text_table(heading, table)]
        lines.append("=" * WIDTH)
        for text in self.notes + [f"WARNING: {each}" for each in self.warnings]:
            lines += textwrap.wrap(text, WIDTH, subsequent_indent="  ")
        return "\n".join(lines)

    def as_html(self) -> str:
        facts = pd.Series(self.facts).to_frame().to_html(header=False)
        tables = "".join(
            table.rename_axis(columns=name).to_html() for name, table in self.tables.items()
        )
        texts = self.notes + [f"Warning: {each}" for each in self.warnings]
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in texts)
        return f'<div class="tex2jax_ignore"><h3>{self.title}</h3>{facts}{tables}{paragraphs}</div>'

    def as_csv(self) -> str:
        return as_csv(self._numbers)

    def as_latex(self) -> str:
        return as_latex(self.tables[""])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _title(fit: Fit) -> str:
    specification, source = fit._specification, fit._record.source
    kinds = {
        "latent class": specification.classes,
        "mixed": specification.mixed,
        "cross-nested" if specification.nests.shares else "nested": specification.nests.names,
        "rank-ordered": source.get("rank") is not None,
        "best-worst": source.get("worst") is not None,
    }
    kind = " ".join(name for name, holds in kinds.items() if holds) or "multinomial"
    return f"{kind.capitalize()} logit" + " in willingness-to-pay space" * bool(specification.price)


def _facts(fit: Fit) -> dict[str, str]:
    facts = {
        "Converged": "yes" if fit.converged else "NO",
        "People": f"{fit.n_people:,}",
        "Choice situations": f"{fit.nobs:,}",
        "Parameters": str(fit.df_model),
        "Covariance": fit.cov_type,
    }
    quality = {"Log-likelihood": f"{fit.llf:.3f}"}
    if fit.draws:
        facts["Draws a person"] = f"{fit.draws:,} {_SAMPLING[fit._record.sampling]}"
        quality["  its simulation error"] = f"{fit.llf_simulation_se:.3f}"
        quality["  its simulation bias"] = f"{fit.llf_bias:.3f}"
    else:
        quality["  with equal shares"] = f"{fit.llnull:.3f}"
    quality |= {"AIC": f"{fit.aic:.1f}", "BIC": f"{fit.bic:.1f}"}
    return facts | quality | {"McFadden's rho-squared": f"{fit.prsquared:.4f}"}


def _estimates(fit: Fit, numbers: pd.DataFrame) -> pd.DataFrame:
    record = fit._record
    table = _tested(numbers)
    table["std err"] = (
        table["std err"].mask(record.fixed, "fixed").mask(record.on_bound, "on bound")
    )
    if fit.draws:
        for name, values in (("sim err", fit.simulation_se), ("sim bias", fit.simulation_bias)):
            table[name] = values.where(fit.bse > 0).map(lambda e: "" if np.isnan(e) else f"{e:.2g}")
    return table


def _tested(numbers: pd.DataFrame) -> pd.DataFrame:
    table = {
        "estimate": numbers["estimate"].map(number),
        "std err": numbers["se"].map(number),
        "z": numbers["z"].map(lambda z: f"{z:.2f}" if abs(z) < 1e4 else number(z)),
        "P>|z|": numbers["p"].map(lambda p: "" if np.isnan(p) else f"{p:.3f}"),
    }
    return pd.DataFrame(table).rename_axis(None)


def _notes(fit: Fit) -> list[str]:
    specification = fit._specification
    notes = ["std err comes from the data, and sim err and sim bias from the draws."] * bool(
        fit.draws
    )
    if specification.price is not None:
        outside = f" + {specification.unscaled.text}" if specification.unscaled else ""
        notes.append(f"Utility is scale * (the other terms - {specification.price.text}){outside}.")
    if specification.nests.lambdas:
        notes.append("z tests against 0, but a nest has no effect at lambda = 1.")
    if specification.scales:
        notes.append("A scale multiplies utility, and is 1 at the base level; z tests against 0.")
    if specification.classes:
        notes.append("member gives the log-odds of being in a class, against class 1.")
    for name, distribution in specification.mixed.items():
        if distribution.note:
            notes.append(
                f"{name} is {specification.random[name]}: {distribution.note.format(name)}."
            )
    if (starts := fit.optima.iloc[:, 1]).sum() > 1:
        notes.append(f"{starts.iloc[0]} of {starts.sum()} starts ended here; see optima.")
    return notes


def _text_table(heading: str, table: pd.DataFrame) -> list[str]:
    """A name too long for its place gets lines of its own."""
    room = WIDTH - _NUMBER_WIDTH * len(table.columns)
    lines = []
    for name, *cells in [(heading, *table.columns), *table.itertuples()]:
        *above, last = textwrap.wrap(name, WIDTH) or [""]
        if len(last) > room:
            above, last = [*above, last], ""
        lines += [*above, last.ljust(room) + "".join(cell.rjust(_NUMBER_WIDTH) for cell in cells)]
    return [lines[0], "-" * WIDTH, *(line.rstrip() for line in lines[1:])]
