"""A function for each command, which returns the exit status.

Results go to standard output, and all else to standard error.
"""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr.core.paths import check_ending, check_output, write_atomically, write_together
from adaptive_rtr.errors import InputError, label, listing, note
from adaptive_rtr.tables.formats import as_csv, as_text

from ..data.choices import ChoiceData
from ..data.grouping import MAIN_ANSWERS
from ..fitted import MixedLogitResults, load
from ..guessing.guess import guess
from ..guessing.names import UNKNOWN, named
from ..model import MixedLogit
from ..output.market_workbook import market_workbook
from ..output.report import render_report
from ..output.tables import table_renderer
from ..protocols.model import Model
from ..results import storage
from ..source import JOINED, READING, Source
from ..warm_up import compile_all
from .fixed_tasks import data_and_fixed_tasks
from .market import market_tables, read_products_file
from .model_file import ModelCheck, ModelFile
from .new_data import read_like_fit
from .scheduler import on_cluster
from .template import model_template

#: The columns that a forecast does not read. `would_buy` stays, since it adds None.
_ANSWERS = [*MAIN_ANSWERS, "worst"]


def demo(options: Namespace) -> int:
    """Fit a mixed logit to a small travel survey that statsmodels ships."""

    def run(check: ModelCheck) -> MixedLogitResults:
        from statsmodels.datasets import modechoice

        note("210 trips between Sydney and Melbourne (Greene and Hensher), from statsmodels")
        note("gc is the generalized cost, ttme the wait, and air_income the income if by air")
        trips = modechoice.load_pandas().data
        trips["mode"] = trips["mode"].map({1: "air", 2: "train", 3: "bus", 4: "car"})
        trips["air_income"] = trips["hinc"] * (trips["mode"] == "air")
        data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
        formula = "C(mode, base='car') + gc + ttme + air_income"
        model = MixedLogit(formula, data, random={"ttme": "normal"})
        check(model._problem.model)
        return model.fit()

    return _fit_and_write(run, options, inputs=[])


def fit(options: Namespace) -> int:
    """Fit the model in a model file."""
    model = ModelFile.read(options.model)
    paths, checkpoint = model.paths(options.data), model.checkpoint(options.checkpoint)
    inputs, checkpoints = [options.model, *paths.values()], [checkpoint] if checkpoint else []
    _check_outputs(checkpoints, inputs)

    def run(check: ModelCheck) -> MixedLogitResults:
        with on_cluster(options.scheduler):
            if checkpoint and checkpoint.exists():
                note(f"resuming from {checkpoint}")
            return model.run(paths, checkpoint, check)

    return _fit_and_write(run, options, inputs + checkpoints)


def compile(options: Namespace) -> int:
    """Compile the kernels into Numba's cache, on all cores."""
    note("compiling the kernels, which may take a minute")
    started = time.perf_counter()
    compile_all()
    note(f"every kernel is compiled, after {time.perf_counter() - started:.0f} s")
    return 0


def init(options: Namespace) -> int:
    """Write a model file with settings that are guessed from the data."""
    if check_output(check_ending(options.output, ".toml", "a model file")).exists():
        raise InputError(f"{options.output} exists already; remove it, or use --output")
    source = Source(_paths(options), _reading(options))
    found = guess({key: source.read(key) for key in source.paths})
    folder = options.output.resolve().parent
    files = {key: _relative(path, folder) for key, path in source.paths.items()}
    text = model_template(found, files | source.settings)
    write_atomically(options.output, text.encode(errors="replace"))
    if count := sum(map(len, found.left_out.values())):
        attributes = found.unused_attributes
        among = f", {listing(attributes)} among them" if attributes else ""
        note(f"{count} column(s) are left out{among}; the end of {options.output} says why")
    for question in found.questions.values():
        note(question)
    if found.unknown_keys:
        note(f"replace each {UNKNOWN} in {' and '.join(found.unknown_keys)}: the data do not tell")
    if "choice" in found.unknown_keys and not options.design and named(found.frame, "version"):
        note("if this is a design or its answers, run: rtr-logit init ANSWERS --design DESIGN")
    print(f"Wrote {options.output}. Check it, then run: rtr-logit fit {options.output}")
    return 0


def predict(options: Namespace) -> int:
    """Write a saved fit's choice probabilities for a data file."""
    saved = _saved_fit(options, [])
    unused = ["weight", *([] if options.conditional else _ANSWERS)]
    frame, data = read_like_fit(saved, _paths(options), _overrides(options, unused))
    probabilities = pd.DataFrame(saved.predict(data, conditional=options.conditional))
    keys = dict.fromkeys(data._layout.get(role) for role in ("person", "situation", "alt"))
    table = pd.concat([frame[[key for key in keys if key is not None]], probabilities], axis=1)
    return _write_table(table, options.output, as_csv)


def scenario(options: Namespace) -> int:
    """Write a saved fit's market shares for a data file, and the gain over another one."""
    if options.price and not options.before:
        raise InputError("a gain in welfare needs a scenario to compare with; give --before FILE")
    saved = _saved_fit(options, [options.before] if options.before else [])
    settings = _overrides(options, _ANSWERS)
    files = {"share before": options.before, "share": options.data}
    scenarios = {
        name: read_like_fit(saved, _paths(options) | {"file": path}, settings)[1]
        for name, path in files.items()
        if path
    }
    parts = {
        name: saved.shares(data).rename(columns={"share": "estimate"})
        for name, data in scenarios.items()
    }
    if options.before and (options.price or saved._model.price):
        gain = saved.welfare(scenarios["share before"], scenarios["share"], options.price)
        parts["gain per situation"] = gain.set_index("statistic")
    elif options.before:
        note("for the gain in welfare, name the price with --price")
    parts = {name: part.rename(index=label) for name, part in parts.items()}
    table = pd.concat(parts, names=["figure", "of"]).reset_index("of")
    return _write_table(table, options.output, as_text)


def market(options: Namespace) -> int:
    """Write a market's shares, curves and best prices to a workbook, and print the main ones."""
    check_ending(options.output, ".xlsx", "a workbook")
    if options.data is None and (options.design or options.people):
        raise InputError(
            "--design and --people are joined to the survey's answers; give --data too"
        )
    saved, data = _saved_fit(options, [options.products]), None
    products = read_products_file(saved, options.products, _reading(options))
    if options.data is not None:
        frame, data = read_like_fit(saved, _paths(options), {})
        if options.design and saved._record.source.get("hold_out_fixed_tasks"):
            data = data_and_fixed_tasks(frame, saved._record.source)[0]
    tables = market_tables(saved, products, data, options.price, options.by)
    write_atomically(options.output, market_workbook(tables))
    print(as_text(tables.shares))
    if tables.best_prices is not None:
        print(as_text(tables.best_prices[["price", "lower", "upper", "share", "profit"]]))
    note(f"wrote {options.output}")
    return 0


def _saved_fit(options: Namespace, more_inputs: list[Path]) -> MixedLogitResults:
    """Check the output's name, and load the fit."""
    if options.output is not None:
        table_renderer(options.output)
        _check_outputs([options.output], [options.fit, *_paths(options).values(), *more_inputs])
    saved = load(options.fit)
    if not saved.converged:
        note("this fit did not converge; do not rely on its predictions")
    return saved


def _overrides(options: Namespace, unused: list[str]) -> dict[str, Any]:
    """Return the settings that replace the fit's own, with None for the `unused` columns.

    The fit's filter is always replaced: it chose whom to learn from, not whom to predict for.
    """
    return _reading(options) | {"filter": options.filter} | dict.fromkeys(unused)


def _write_table(
    table: pd.DataFrame, path: Path | None, as_output: Callable[[pd.DataFrame], str]
) -> int:
    """Write a table to a file or, without a path, to standard output as `as_output` makes it."""
    if path is None:
        sys.stdout.write(as_output(table))
    else:
        write_atomically(path, table_renderer(path)(table))
        note(f"wrote {path}")
    return 0


def _fit_and_write(
    run: Callable[[ModelCheck], MixedLogitResults], options: Namespace, inputs: list[Path]
) -> int:
    """Check the outputs' names, run the fit, print its summary, and write the outputs."""
    outputs: list[tuple[Path, Callable[[MixedLogitResults], bytes]]] = [
        (path, _table_output(path, MixedLogitResults.table)) for path in options.table
    ]
    if options.tastes is not None:
        tastes = _table_output(options.tastes, MixedLogitResults.conditional_tastes)
        outputs.append((options.tastes, tastes))
    if options.save is not None:
        check_ending(options.save, ".json", "a saved fit")
        outputs.append((options.save, storage.encode))
    if options.report is not None:
        check_ending(options.report, ".html", "a report")
        outputs.append((options.report, partial(render_report, price=options.price)))
    _check_outputs([path for path, _ in outputs], inputs)

    started = time.perf_counter()
    result = run(lambda model: _check_requests(model, options))
    note(f"read and fitted in {time.perf_counter() - started:.1f} s")
    print(result.summary(), flush=True)
    if not result.converged and (earlier := [str(path) for path, _ in outputs if path.exists()]):
        note(f"not converged, so nothing is written: that would replace {', '.join(earlier)}")
        return 1
    write_together({path: render(result) for path, render in outputs})
    for path, _ in outputs:
        note(f"wrote {path}")
    return 0 if result.converged else 1


def _check_requests(model: Model, options: Namespace) -> None:
    """Check --price and --tastes before the fit, which a mistake in them would waste."""
    if options.price is not None:
        model.check_price(options.price)
    if options.tastes is not None and not model.individual_names:
        raise InputError("--tastes needs a model with random coefficients or classes")


def _table_output(
    path: Path, table: Callable[..., pd.DataFrame]
) -> Callable[[MixedLogitResults], bytes]:
    """Return the function from a fit to the content of this file, which holds one of its tables."""
    render = table_renderer(path)
    return lambda fit: render(table(fit))


def _check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise unless each output can be written without replacing an input or another output."""
    taken = dict.fromkeys((path.resolve() for path in inputs), "an input")
    for path in outputs:
        if (resolved := check_output(path).resolve()) in taken:
            raise InputError(f"{path} is also {taken[resolved]}; choose another name")
        taken[resolved] = "another output"


def _paths(options: Namespace) -> dict[str, Path]:
    """Return the paths of the data "file" and of any files to join to it."""
    paths = {"file": options.data} | {key: getattr(options, key) for key in JOINED}
    return {key: path for key, path in paths.items() if path is not None}


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _reading(options: Namespace) -> dict[str, Any]:
    """Return the options given on how to read a file, such as its encoding."""
    return {key: getattr(options, key) for key in READING if getattr(options, key) is not None}
