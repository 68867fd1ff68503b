"""The report: one HTML page that needs no other file and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable
from functools import partial
from importlib import metadata, resources
from typing import Any

import pandas as pd

from adaptive_rtr import plot_run
from adaptive_rtr.tables.formats import number

from ..results.fit import Fit
from .plots import plot_estimates, plot_tastes
from .summary import Summary


def render_report(fit: Fit) -> bytes:
    import jinja2

    specification = fit._specification
    tables: dict[str, pd.DataFrame] = {}
    pictures = {"estimates": _picture(partial(plot_estimates, fit, 0.05))}
    if specification.mixed:
        tastes = fit.distributions().drop(columns=["q25", "q75"])
        tables["tastes"] = tastes.rename(columns={"share_positive": "share > 0"})
        pictures["tastes"] = _picture(partial(plot_tastes, fit, None))
    if len(fit.history):
        pictures["run"] = _picture(lambda figure: plot_run(fit, figure=figure))
    if len(fit.optima) > 1:
        tables["optima"] = fit.optima.iloc[:, :3]

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["cell"] = lambda value: number(value) if isinstance(value, float) else value
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        summary=Summary(fit),
        converged=fit.converged,
        model=_model(fit),
        data=_data(fit),
        tables=tables,
        pictures=pictures,
        version=metadata.version("adaptive-rtr"),
    )
    return page.encode(errors="replace")


def _model(fit: Fit) -> dict[str, str]:
    specification = fit._specification
    lines = {
        "Formula": specification.formula.text,
        "Price": specification.price.text if specification.price else "",
        "Random": ", ".join(f"{name} ({kind})" for name, kind in specification.random.items()),
        "Correlated": ", ".join(specification.correlated),
        "Mean shifts": "; ".join(
            f"{name} by {by.text}" for name, by in specification.shifts.items()
        ),
        "Outside the scale": specification.unscaled.text if specification.unscaled else "",
        "Scales": ", ".join(specification.scales),
        "Nests": "; ".join(
            f"{name}: {', '.join([*members, *specification.nests.inner[name]])}"
            for name, members in specification.nests.alternatives.items()
        ),
        "Membership": "".join(each.text for each in specification.membership),
        "Shared by the classes": ", ".join(
            specification.classes.shared if specification.classes else []
        ),
        "Error components": "; ".join(
            f"{name}: {', '.join(members)}" for name, members in specification.components.items()
        ),
    }
    return {name: text for name, text in lines.items() if text}


def _data(fit: Fit) -> dict[str, str]:
    source, rows = fit._record.source, fit._record.n_rows
    lines = {
        "People": f"{fit.n_people:,}",
        "Choice situations": f"{fit.nobs:,}",
        "Alternatives available": f"{rows:,} ({rows / fit.nobs:.2f} a situation)",
        "Ranks": source.get("rank"),
        "Best and worst": source.get("worst") and source.get("best_worst"),
        "Weights": source.get("weight"),
        "Rows kept": source.get("filter"),
        "Derived columns": "; ".join(f"{k} = {v}" for k, v in source.get("derive", {}).items()),
    }
    return {name: str(text) for name, text in lines.items() if text}


def _picture(draw: Callable[..., Any]) -> str:
    """An SVG as a data address. Its text stays text, so the browser's fonts cover any script."""
    import matplotlib
    from matplotlib.figure import Figure

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(figure=Figure()).savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
