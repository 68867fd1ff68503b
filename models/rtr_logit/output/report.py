"""The report: one HTML page that needs no other file and runs no script."""

import base64
import contextlib
import io
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import resources
from typing import Any

import pandas as pd

from adaptive_rtr import plot_run
from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.formats import number

from ..data.choices import ChoiceData
from ..data.subsets import systematic_sample
from ..protocols.tastes import Tastes
from ..results.estimates import class_labels, record_of_class
from ..results.fit import Fit
from ..results.prediction import scenario_of
from ..results.record import Training
from . import conjoint_plots, data_description, plots, prose, sections
from .summary import summarize

#: Figures that need forecasts use evenly spaced people with about this many rows in all, so that
#: the report of a large survey stays quick.
MAX_FORECAST_ROWS = 100_000
#: Draws for each person in the check of the fit. More are more exact, and slower.
CALIBRATION_DRAWS = 1024
#: More attributes or levels than this get only a table, since their chart would not fit on a page.
MAX_PLOTTED_LEVELS = 60


def render_report(fit: Fit, price: str | None = None) -> bytes:
    """Return the page. A name that the template uses and the content lacks is an error."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = lambda value: number(value) if isinstance(value, float) else value
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(_content(fit, price)).encode(errors="replace")


def _content(fit: Fit, price: str | None) -> dict[str, Any]:
    """Return the template's variables. A section that this report lacks is None or empty."""
    summary, description, training = summarize(fit), fit._description, fit._training
    price = price or description.default_price
    # Nothing is derived from a fit that did not converge, since that would lend it credibility.
    converged = fit.converged
    tastes = fit._tastes if converged else None
    sample = systematic_sample(training.data, MAX_FORECAST_ROWS) if training and converged else None
    parameter_sections = description.sections if converged else []
    return {
        "summary": summary,
        "description": description,
        "convergence": prose.convergence(fit),
        "converged": converged,
        "simulated": bool(fit.draws),
        "data": data_description.facts(fit),
        "training": _training_data(fit, training) if training else None,
        "estimates": sections.estimates(fit, summary),
        "estimates_picture": _picture(partial(plots.plot_estimates, fit, 0.05)),
        "classes": sections.classes(fit, tastes) if tastes and class_labels(fit) else None,
        "parameter_sections": [
            (section, sections.tested_parameters(fit, section)) for section in parameter_sections
        ],
        "population": tastes.population if tastes and tastes.characteristics else "",
        "tastes": _tastes(fit, tastes, sample) if tastes and tastes.coefficients else None,
        "price": price,
        "wtp": sections.willingness_to_pay(fit, price) if converged and price else None,
        **_conjoint(fit, sample if tastes else None),
        "elasticities": sections.elasticities(fit, sample, price) if sample else {},
        "calibration": _calibration(fit, sample) if sample else None,
        "fixed_tasks": _fixed_tasks(fit, training) if training and converged else None,
        "methods": prose.methods(fit),
        "provenance": fit._record.provenance,
        "optima": _optima(fit),
        "run_picture": _run_picture(fit),
    }


def _training_data(fit: Fit, training: Training) -> dict[str, Any]:
    ranges, levels = data_description.columns(fit, training.data)
    return {
        "alternatives": data_description.alternatives(training.data),
        "ranges": ranges,
        "levels": levels,
        "notes": training.notes,
    }


def _tastes(fit: Fit, tastes: Tastes, sample: ChoiceData | None) -> dict[str, Any]:
    any_random = any(each.is_random for each in tastes.coefficients.values())
    deviations, triangles = sections.correlations(fit, tastes) if tastes.correlated else (None, {})
    return {
        "distributions": sections.distributions(fit, tastes),
        "picture": _picture(partial(plots.plot_tastes, fit, sample)) if any_random else None,
        "standard_deviations": deviations,
        "correlations": triangles,
    }


def _conjoint(fit: Fit, sample: ChoiceData | None) -> dict[str, dict[str, Any] | None]:
    """Return the "importance" of several attributes, and "part_worths" if any are categories."""
    found: dict[str, dict[str, Any] | None] = {"importance": None, "part_worths": None}
    if sample is None:
        return found
    classes = {
        name: replace(fit, _record=record_of_class(fit, number))
        for number, name in enumerate(class_labels(fit))
    }

    def section(
        analysis: Callable[[Fit], pd.DataFrame], plot: Callable[..., Any], as_text: Any
    ) -> dict[str, Any]:
        """Return an analysis as a table, with a column for each class, and as a picture."""
        overall = analysis(fit)
        with contextlib.redirect_stderr(io.StringIO()):  # its notes would only repeat
            by_class = {name: analysis(own).reindex(overall.index) for name, own in classes.items()}
        table = sections.with_intervals(overall, as_text)
        table = table.assign(
            **{name: own.iloc[:, 0].map(as_text) for name, own in by_class.items()}
        )
        if table.index.nlevels > 1:
            table.index = [f"{attribute}: {level}" for attribute, level in table.index]
        is_drawn = len(table) <= MAX_PLOTTED_LEVELS
        picture = _picture(partial(plot, by_class or {"": overall})) if is_drawn else None
        return {"table": table, "picture": picture}

    with contextlib.suppress(InputError):  # no attribute has a term of its own
        importance = section(
            lambda own: own.importance(sample).sort_values("importance", ascending=False),
            conjoint_plots.plot_importance,
            "{:.1%}".format,
        )
        found["importance"] = importance if len(importance["table"]) > 1 else None
        if fit._description.utility_categories - {sample._grouping.table.alt}:
            found["part_worths"] = section(
                lambda own: own.part_worths(sample), conjoint_plots.plot_part_worths, number
            )
    return found


def _calibration(fit: Fit, sample: ChoiceData) -> dict[str, Any]:
    calibration = scenario_of(fit, sample, CALIBRATION_DRAWS).calibration()
    return {
        "subsample": f"{sample.n_people:,}" if sample.n_people < fit.n_people else "",
        "shares": calibration.shares().map("{:.1%}".format),
        "hit_rate": f"{calibration.hit_rate():.1%}",
        "picture": _picture(partial(plots.plot_calibration, calibration.bins())),
    }


def _fixed_tasks(fit: Fit, training: Training) -> dict[str, Any] | None:
    if (fixed := training.fixed_tasks) is None:
        return None
    return {
        "answers": f"{fixed.tasks.n_situations:,}",
        "are_held_out": fixed.are_held_out,
        "table": sections.scores(fit, fixed),
    }


def _optima(fit: Fit) -> pd.DataFrame | None:
    """Return the distinct optima as text, if the starts found more than one."""
    if len(fit.optima) < 2:
        return None
    rows = [
        [f"{llf:.2f}", str(starts), "yes" if converged else "no"]
        for llf, starts, converged in fit.optima.iloc[:, :3].itertuples(index=False)
    ]
    return pd.DataFrame(rows, range(1, len(rows) + 1), ["log-likelihood", "starts", "converged"])


def _run_picture(fit: Fit) -> str | None:
    """Return the plot of the iterations, unless the fit needed no draws and converged."""
    if len(fit.history) and (fit.draws or not fit.converged):
        return _picture(lambda figure: plot_run(fit, figure=figure))
    return None


def _picture(draw: Callable[..., Any]) -> str:
    """Return a plot as an SVG data URL. Its text stays text, so any script finds a font."""
    import matplotlib
    from matplotlib.figure import Figure

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
    svg = io.BytesIO()
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(figure=Figure()).savefig(svg, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
