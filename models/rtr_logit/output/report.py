"""The report: one HTML page that needs no other file and runs no script."""

import base64
import io
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import resources
from typing import Any

from adaptive_rtr import plot_run
from adaptive_rtr.errors import InputError
from adaptive_rtr.tables.formats import number

from ..data.choices import ChoiceData
from ..results.fit import Fit
from ..results.record import Training
from . import describe, plots, prose, sections
from .summary import Summary, model_notes

#: What takes predictions is worked out on enough of the people to make so many rows.
MOST_ROWS = 100_000
#: The template's names that not every report has.
OPTIONAL = """
    alternatives classes elasticities importance nests optima part_worths run_picture shares spreads
    tastes tastes_picture wtp
""".split()  # noqa: SIM905


def render_report(fit: Fit, price: str | None = None) -> bytes:
    import jinja2

    summary, training = Summary(fit), fit._training
    sample = training.data._thinned(MOST_ROWS) if training else None
    price = price or sections.price_of(fit)
    content = dict.fromkeys(OPTIONAL) | {
        "summary": summary,
        "verdict": prose.verdict(fit),
        "converged": fit.converged,
        "simulated": bool(fit.draws),
        "model_notes": model_notes(fit),
        "model": prose.model(fit),
        "data": describe.facts(fit),
        "estimates": sections.estimates(fit, summary),
        "estimates_picture": _picture(partial(plots.plot_estimates, fit, 0.05)),
        "methods": prose.methods(fit, summary.title),
        "provenance": fit._record.provenance,
        "population": fit._record.population if fit._specification.shifts else "",
        "price": price,
    }
    content |= _of_the_run(fit) | (_of_the_data(fit, training) if training else {})
    if fit.converged:  # or what follows from the estimates would lend them weight
        content |= _implied(fit, sample, price) | (_predicted(fit, sample, price) if sample else {})

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["cell"] = lambda value: number(value) if isinstance(value, float) else value
    template = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(content).encode(errors="replace")


def _of_the_run(fit: Fit) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if len(fit.history) and (fit.draws or not fit.converged):
        found["run_picture"] = _picture(lambda figure: plot_run(fit, figure=figure))
    if len(optima := fit.optima.iloc[:, :3]) > 1:
        optima = optima.set_axis(["log-likelihood", "starts", "converged"], axis=1)
        found["optima"] = optima.set_axis(range(1, len(optima) + 1)).transform(
            {
                "log-likelihood": "{:.2f}".format,
                "starts": str,
                "converged": lambda x: "yes" if x else "no",
            }
        )
    return found


def _of_the_data(fit: Fit, training: Training) -> dict[str, Any]:
    ranges, levels = describe.columns(fit, training.data)
    return {
        "alternatives": describe.alternatives(training.data),
        "ranges": ranges,
        "levels": levels,
        "notes": training.notes,
    }


def _implied(fit: Fit, sample: ChoiceData | None, price: str | None) -> dict[str, Any]:
    specification, found = fit._specification, dict[str, Any]()
    if specification.mixed or specification.shifts:
        found["tastes"] = sections.tastes(fit)
    if specification.mixed:
        found["tastes_picture"] = _picture(partial(plots.plot_tastes, fit, sample))
    if specification.correlated:
        found["spreads"], found["correlations"] = sections.correlations(fit)
    if price is not None:
        found["wtp"] = sections.willingness_to_pay(fit, price)
    if specification.classes:
        found["classes"] = sections.classes(fit)
    if specification.nests.lambdas:
        found["nests"] = sections.nests(fit)
    return found


def _predicted(fit: Fit, sample: ChoiceData, price: str | None) -> dict[str, Any]:
    check = fit._scenario(sample, False, None, 4 * sections.DRAWS).calibration()
    found = {
        "sample": f"{sample.n_people:,}" * (sample.n_people < fit.n_people),
        "shares": check.shares().map("{:.1%}".format),
        "hit_rate": f"{check.hit_rate():.1%}",
        "calibration_picture": _picture(partial(plots.plot_calibration, check.bins())),
        "elasticities": sections.elasticities(fit, sample, price),
    }
    with suppress(InputError):  # no attribute has a term of its own
        if len(importance := fit.importance(sample)) > 1:
            importance = importance.sort_values("importance", ascending=False)
            found["importance"] = sections.with_intervals(importance, "{:.1%}".format)
        if set(fit._specification.formula.levels) - {sample._grouping.table.alt}:
            worths = sections.with_intervals(fit.part_worths(sample))
            found["part_worths"] = worths.set_axis([f"{a}: {b}" for a, b in worths.index])
    return found


def _picture(draw: Callable[..., Any]) -> str:
    """An SVG as a data address. Its text stays text, so the browser's fonts cover any script."""
    import matplotlib
    from matplotlib.figure import Figure

    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        draw(figure=Figure()).savefig(svg := io.BytesIO(), format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
