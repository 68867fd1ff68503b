"""Saved fits, tables, plots and the report."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from matplotlib.figure import Figure

import adaptive_rtr as ar
from adaptive_rtr.core import progress
from adaptive_rtr.likelihood.context import FitContext
from adaptive_rtr.likelihood.problem import Settings
from adaptive_rtr.likelihood.run import maximize
from adaptive_rtr.likelihood.threads import Threads
from rtr_logit import InputError, MixedLogit, load, write_table

from .surveys import long, quiet_fit, survey

#: Labels that HTML, LaTeX or Matplotlib would misread if they were not escaped.
HOSTILE = {
    "air": "a",
    "bus": "<img src=x onerror=\"document.title='run'\">",
    "car": r"$\frac & 5%_$",
    "train": "火车",
}


@pytest.fixture(scope="module")
def full_fit(frame):
    return MixedLogit(
        "center(time) + comfort + C(alt)",
        long(frame, weight="weight"),
        wtp="price",
        random={"center(time)": "normal", "scale": "lognormal"},
        correlated=True,
        mean_shifts={"comfort": "age"},
        error_components={"ground": ["bus", "train"]},
        fixed={"sd.ground": 0.5, "chol.scale.scale": 0.3},
    ).fit()


@pytest.fixture(scope="module")
def hostile_fit(frame):
    data = long(frame.assign(alt=frame.alt.map(HOSTILE), **{"=1+1": frame.time}))
    model = MixedLogit("price + `=1+1` + C(alt, base='a')", data, random={"=1+1": "normal"})
    return quiet_fit(model, draws=20)


def test_a_loaded_fit_behaves_like_the_original(full_fit, tmp_path):
    full_fit.save(tmp_path / "fit.json")
    loaded, data = load(tmp_path / "fit.json"), long(survey(20, seed=5))
    assert str(loaded.summary()) == str(full_fit.summary())
    assert loaded.history.to_dict("list").keys() == full_fit.history.to_dict("list").keys()
    for ask in (
        lambda fit: fit.predict(data),
        lambda fit: fit.predict(data, conditional=True),
        lambda fit: fit.shares(data),
        lambda fit: fit.conditional_means(data),
        lambda fit: fit.elasticities("price", data),
        lambda fit: fit.wtp(),
        lambda fit: fit.wtp(group={"age": 1}),
        lambda fit: fit.importance(data),
        lambda fit: fit.cov_params(),
        lambda fit: fit.simulation_bias,
    ):
        assert ask(loaded).equals(ask(full_fit))
    loaded.report(tmp_path / "report.html")
    with pytest.raises(InputError, match="no training data; pass data"):
        loaded.predict()


def test_a_saved_fit_holds_no_training_data(tmp_path):
    frame = survey(2000).assign(id=lambda x: "secret" + x.id.astype(str))
    MixedLogit("price + time", long(frame)).fit().save(path := tmp_path / "fit.json")
    assert "secret" not in path.read_text()
    assert path.stat().st_size < 10_000


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parent / "saved").glob("version_*.json")), ids=lambda p: p.stem
)
def test_each_released_format_opens(path):
    expected = pd.read_csv(path.with_suffix(".csv"))
    fit = load(path)
    assert fit.converged
    stored = json.loads(path.read_text(encoding="utf-8"))
    assert all(name in str(fit.summary()) for name in stored["parameters"])
    for name in ("params", "simulation_se", "llf", "llf_bias", "draws", "warnings"):
        np.testing.assert_array_equal(getattr(fit, name), stored["fit"][name])
    np.testing.assert_array_equal(fit.cov_params(), stored["fit"]["covariance"])
    assert fit.simulation_bias.isna().all() if fit.draws else not fit.simulation_bias.any()
    assert list(fit.history.columns) == stored["fit"]["history"]["columns"]
    np.testing.assert_allclose(fit.predict(long(expected)), expected.probability, rtol=1e-9)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda x: x.update(version=99), "upgrade adaptive-rtr"),
        (lambda x: x.pop("format"), "not a saved fit"),
        (lambda x: x["fit"]["params"].pop(), "damaged"),
        (lambda x: x["fit"].pop("llf"), "lacks 'llf'"),
        (lambda x: x["model"]["random"].update(price="normal"), "damaged"),
    ],
)
def test_damaged_saved_fits(fit, tmp_path, damage, message):
    fit.save(path := tmp_path / "fit.json")
    damage(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load(path)


def test_a_formula_in_a_saved_fit_runs_no_code(frame, tmp_path):
    MixedLogit("I(price)", long(frame)).fit().save(path := tmp_path / "fit.json")
    path.write_text(
        path.read_text().replace("I(price)", f"open('{tmp_path.as_posix()}/made', 'w')")
    )
    with pytest.raises(InputError, match='unknown function "open"'):
        load(path).predict(long(frame))
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_write_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="No space left"):
        fit.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


def test_labels_stay_text_in_every_table(hostile_fit, tmp_path):
    table = hostile_fit.table()
    for ending in ("txt", "csv", "xlsx", "tex"):
        write_table(table, tmp_path / f"t.{ending}")

    assert HOSTILE["bus"] in (tmp_path / "t.txt").read_text(encoding="utf-8")
    from_csv = pd.read_csv(tmp_path / "t.csv", index_col=0)
    assert from_csv.index[1] == "'=1+1"
    np.testing.assert_allclose(from_csv.estimate, table.estimate)
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert (sheet["A3"].value, sheet["A3"].data_type) == ("=1+1", "s")
    assert sheet["B2"].value == pytest.approx(table.estimate["price"])
    latex = (tmp_path / "t.tex").read_text(encoding="utf-8")
    assert r"alt{[}\$\textbackslash{}frac \& 5\%\_\${]}" in latex
    assert "<img" not in latex + hostile_fit.summary().as_html()
    with pytest.raises(InputError, match=r'unknown table format "\.doc"'):
        write_table(table, tmp_path / "t.doc")


def test_plots_show_the_fits_numbers(fit):
    sizes = ar.plot_run(fit, figure=Figure()).axes[0].lines[0]
    assert list(sizes.get_ydata()) == list(fit.history.n_samples)
    bars = [each.containers[0][2][0].get_segments() for each in fit.plot_estimates().axes]
    np.testing.assert_allclose(np.concatenate(bars)[:, :, 0], fit.conf_int())
    x, density = fit.plot_tastes().axes[0].lines[0].get_data()
    assert np.average(x, weights=density) == pytest.approx(fit.params["time"], abs=0.01)


def test_the_run_of_a_smooth_problem_has_no_sample_size():
    figure = ar.plot_run(ar.minimize(lambda x: np.cosh(x - 3).sum(), [0.0]))
    assert figure.axes[0].get_ylabel() == "radius"


class Page(HTMLParser):
    """The `tags` and the `text` of an HTML page."""

    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_in_a_browser(hostile_fit, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser and not os.environ.get("CI"):
        pytest.skip("Chromium is not on the PATH")
    hostile_fit.report(report := tmp_path / "report.html")
    # A page of the test's own frames the report, to read what the browser made of it.
    (wrapper := tmp_path / "wrapper.html").write_text(
        '<meta charset="utf-8"><iframe src="report.html" width="375" '
        'onload="const d = this.contentDocument;'
        "document.body.textContent = JSON.stringify({title: d.title, text: d.body.innerText, "
        "widths: [...d.images].map(i => i.naturalWidth), "
        'spill: d.documentElement.scrollWidth})"></iframe>'
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [browser, *flags.split(), f"--user-data-dir={tmp_path / 'profile'}", wrapper.as_uri()]
    dom = subprocess.run(command, capture_output=True, timeout=120, check=True).stdout.decode()

    seen = json.loads(Page(dom).text)
    assert seen["title"] == "Mixed logit"
    assert len(seen["widths"]) == 5
    assert min(seen["widths"]) > 300
    assert seen["spill"] <= 375
    for text in (*HOSTILE.values(), "20 draws are too few", "741", f"{hostile_fit.llf:.3f}"):
        assert text in seen["text"]
    tags = Page(report.read_text(encoding="utf-8")).tags
    assert all(attributes["src"].startswith("data:") for tag, attributes in tags if tag == "img")
    assert not {"script", "link", "a"} & {tag for tag, _ in tags}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_only_in_a_terminal(model, monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY_SECONDS", 0)
    model.fit()
    assert ("Fitting" in stream.getvalue()) == is_terminal


def test_progress_says_how_far_the_target_is(model):
    lines = []
    monitor = progress.Monitor(
        SimpleNamespace(update=lambda: 0, set_postfix_str=lambda text, refresh: lines.append(text))
    )
    settings = Settings(None, "auto", "retrospective", 0.01, 65536, 200, 0, 1)
    run = maximize(
        model._problem.likelihood(np.ones(4)), settings, np.ones(4), FitContext(Threads(1, monitor))
    )
    first, *_, last = (float(re.search(r"error (\S+)x target", line)[1]) for line in lines)
    assert first > 1 >= last
    assert f"s.e. to go, {run.draws:,} draws" in lines[-1]
