"""What each command does. Results go to standard output, and all else to standard error."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.choices import ChoiceData
from ..errors import InputError, note, show
from ..files.guess import UNKNOWN
from ..files.paths import check_output, write_atomically
from ..files.reader import read_table
from ..files.source import READING, choice_data, layout_of, read_source
from ..fitted import MixedLogitResults, load
from ..model import MixedLogit
from ..output.report import render_report
from ..output.tables import as_csv, table_renderer
from ..results import storage
from .model_file import ModelFile
from .template import model_template


def demo(options: Namespace) -> int:
    def run() -> MixedLogitResults:
        from statsmodels.datasets import modechoice

        note("210 trips between Sydney and Melbourne (Greene and Hensher), from statsmodels")
        note("gc is the generalized cost, ttme the wait at the terminal, and hinc the income")
        trips = modechoice.load_pandas().data
        trips["mode"] = trips["mode"].map({1: "air", 2: "train", 3: "bus", 4: "car"})
        trips["air_income"] = trips["hinc"] * (trips["mode"] == "air")
        data = ChoiceData.from_long(trips, choice="choice", alt="mode", situation="individual")
        formula = "C(mode, base='car') + gc + ttme + air_income"
        return MixedLogit(formula, data, random={"ttme": "normal"}).fit()

    return _fit_and_write(run, options, inputs=[])


def fit(options: Namespace) -> int:
    model = ModelFile.read(options.model)
    data = model.data_path(options.data)
    return _fit_and_write(lambda: model.run(data), options, inputs=[options.model, data])


def init(options: Namespace) -> int:
    if check_output(options.output).exists():
        raise InputError(f"{options.output} exists already; remove it, or use --output")
    reading = _reading(options)
    frame = read_table(options.data, **reading)
    try:
        file = os.path.relpath(options.data.resolve(), options.output.resolve().parent)
    except ValueError:  # on another drive
        file = options.data.resolve()
    text, open_questions = model_template(frame, Path(file).as_posix(), reading)
    write_atomically(options.output, text.encode(errors="replace"))
    if open_questions:
        note(f"replace each {UNKNOWN} in {' and '.join(open_questions)}: the data do not tell")
    print(f"Wrote {options.output}. Check it, then run: rtr-logit fit {options.output}")
    return 0


def predict(options: Namespace) -> int:
    render = None if options.output is None else table_renderer(options.output)
    _check_outputs([options.output] if render else [], [options.fit, options.data])
    saved = load(options.fit)
    if not saved.converged:
        note("this fit did not converge; do not rely on its predictions")
    # The fit's filter chose whom to learn from, not whom to predict for.
    settings = saved._record.source | _reading(options) | {"filter": options.filter, "weight": None}
    if not options.conditional:
        settings["choice"] = None
    frame = read_source(options.data, settings, saved._specification.inputs)
    is_long = layout_of(settings) == "long"
    for role in ("person", "available" if is_long else "situation"):
        if settings.get(role) is not None and settings[role] not in frame:
            note(f"the file has no column {show(settings[role])}; going on without {role}")
            settings[role] = None
    data = choice_data(frame, settings)
    probabilities = pd.DataFrame(saved.predict(data, conditional=options.conditional))

    keys = dict.fromkeys(settings.get(role) for role in ("person", "situation", "alt"))
    table = pd.concat([frame[[key for key in keys if key is not None]], probabilities], axis=1)
    if render is None:
        sys.stdout.write(as_csv(table))
    else:
        write_atomically(options.output, render(table))
        note(f"wrote {options.output}")
    return 0


def _fit_and_write(
    run: Callable[[], MixedLogitResults], options: Namespace, inputs: list[Path]
) -> int:
    outputs: list[tuple[Path, Callable[[MixedLogitResults], bytes]]] = [
        (path, _table_output(path)) for path in options.table
    ]
    if options.save is not None:
        outputs.append((options.save, lambda fit: storage.encode(fit._specification, fit._record)))
    if options.report is not None:
        outputs.append((options.report, render_report))
    _check_outputs([path for path, _ in outputs], inputs)

    started = time.perf_counter()
    result = run()
    note(f"read and fitted in {time.perf_counter() - started:.1f} s")
    print(result.summary(), flush=True)
    if not result.converged and (earlier := [str(path) for path, _ in outputs if path.exists()]):
        note(f"not converged, so nothing is written: that would replace {', '.join(earlier)}")
        return 1
    # All is rendered before anything is written, so that a failure leaves a matching set.
    for path, content in [(path, render(result)) for path, render in outputs]:
        write_atomically(path, content)
        note(f"wrote {path}")
    return 0 if result.converged else 1


def _table_output(path: Path) -> Callable[[MixedLogitResults], bytes]:
    render = table_renderer(path)
    return lambda fit: render(fit.table())


def _check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    taken = dict.fromkeys((path.resolve() for path in inputs), "an input")
    for path in outputs:
        if (place := check_output(path).resolve()) in taken:
            raise InputError(f"{path} is also {taken[place]}; choose another name")
        taken[place] = "another output"


def _reading(options: Namespace) -> dict[str, Any]:
    return {key: getattr(options, key) for key in READING if getattr(options, key) is not None}
