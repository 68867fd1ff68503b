"""What each command does. Results go to standard output, and all else to standard error."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr.errors import InputError, listing, note, show
from adaptive_rtr.tables.formats import as_csv

from ..data.choices import ChoiceData
from ..files.paths import check_ending, check_output, write_atomically
from ..fitted import MixedLogitResults, load
from ..guessing.guess import guess
from ..guessing.names import UNKNOWN, named
from ..model import MixedLogit
from ..output.report import render_report
from ..output.tables import table_renderer
from ..results import storage
from ..source import JOINED, READING, Source, choice_data, layout_of
from .model_file import ModelFile
from .scheduler import on_cluster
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
    paths, checkpoint = model.paths(options.data), model.checkpoint(options.checkpoint)
    inputs, kept = [options.model, *paths.values()], [checkpoint] if checkpoint else []
    _check_outputs(kept, inputs)

    def run() -> MixedLogitResults:
        with on_cluster(options.scheduler):
            if checkpoint and checkpoint.exists():
                note(f"resuming from {checkpoint}")
            return model.run(paths, checkpoint)

    return _fit_and_write(run, options, inputs + kept)


def init(options: Namespace) -> int:
    if check_output(check_ending(options.output, ".toml", "a model file")).exists():
        raise InputError(f"{options.output} exists already; remove it, or use --output")
    source = Source(_paths(options), _reading(options))
    found = guess({key: source.read(key) for key in source.paths})
    folder = options.output.resolve().parent
    files = {key: _relative(path, folder) for key, path in source.paths.items()}
    text = model_template(found, files | source.settings)
    write_atomically(options.output, text.encode(errors="replace"))
    if count := sum(map(len, found.left_out.values())):
        among = f", {listing(found.unused_attributes)} among them" * bool(found.unused_attributes)
        note(f"{count} column(s) are left out{among}; the end of {options.output} says why")
    if found.open_keys:
        note(f"replace each {UNKNOWN} in {' and '.join(found.open_keys)}: the data do not tell")
    if "choice" in found.open_keys and not options.design and named(found.frame, "version"):
        note("if this is a design or its answers, run: rtr-logit init ANSWERS --design DESIGN")
    print(f"Wrote {options.output}. Check it, then run: rtr-logit fit {options.output}")
    return 0


def predict(options: Namespace) -> int:
    render, paths = (
        None if options.output is None else table_renderer(options.output),
        _paths(options),
    )
    _check_outputs([options.output] if render else [], [options.fit, *paths.values()])
    saved = load(options.fit)
    if not saved.converged:
        note("this fit did not converge; do not rely on its predictions")
    earlier = saved._record.source
    for key in JOINED:
        if key in earlier and key not in paths:
            note(f"the fit joined a {key} file; if these data need one too, give it with --{key}")
    settings = {key: value for key, value in earlier.items() if key not in (*READING, *JOINED)}
    # The fit's filter chose whom to learn from, not whom to predict for.
    settings |= _reading(options) | {"filter": options.filter, "weight": None}
    frame = Source(paths, settings, saved._specification.inputs, earlier).table()
    if not options.conditional:
        settings |= dict.fromkeys(["choice", "rank", "worst"])
    is_long = layout_of(settings) == "long"
    for role in ("person", "available" if is_long else "situation"):
        if settings.get(role) is not None and settings[role] not in frame:
            note(f"the file has no column {show(settings[role])}; going on without {role}")
            settings[role] = None
    data = choice_data(frame, settings)
    probabilities = pd.DataFrame(saved.predict(data, conditional=options.conditional))
    for doubt in data._doubts + saved._specification.doubts(data._grouping):
        note(doubt)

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
        check_ending(options.save, ".json", "a saved fit")
        outputs.append((options.save, lambda fit: storage.encode(fit._specification, fit._record)))
    if options.report is not None:
        check_ending(options.report, ".html", "a report")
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


def _paths(options: Namespace) -> dict[str, Path]:
    return {"file": options.data} | {
        key: getattr(options, key) for key in JOINED if getattr(options, key)
    }


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder)).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _reading(options: Namespace) -> dict[str, Any]:
    return {key: getattr(options, key) for key in READING if getattr(options, key) is not None}
