"""Checkpoints of fits: the logit's, and those of a user's own likelihood."""

import json
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

from adaptive_rtr.core import checkpoint_file
from adaptive_rtr.custom import parts as custom
from adaptive_rtr.likelihood.threads import Threads
from case_studies.choice_models import simulated
from case_studies.simulated_surveys import conjoint, continuous
from rtr_logit import InputError, MixedLogit

from ..toolkit.test_fit_likelihood import fit_panel, panel, poisson
from ..toolkit.written import test_two_levels as two_levels
from ..toolkit.written.common import untraceable
from . import test_cli as cli
from .families import model_of, survey_of
from .surveys import assert_same_fit, long, quiet_fit, survey

pytestmark = pytest.mark.usefixtures("in_new_folder")
FAR = {"const": -5, "slope": 0, "sd": 0.3}
HERE, PATH = Path(__file__).parent, Path("run.json")


def small(frame=None, formula="price + time", **options):
    data = long(survey(30) if frame is None else frame)
    return MixedLogit(formula, data, **{"random": {"time": "normal"}} | options)


def fitter(model, **options):
    return lambda **more: quiet_fit(model, **options, **more)


FITS = {
    "correlated": lambda: fitter(simulated(*conjoint(4, people=150)).model(), accuracy=0.01),
    "set draws and starts": lambda: fitter(small(), draws=256, n_starts=2),
    "wtp space": lambda: fitter(small(survey(100), "time", wtp="price")),
    "classes": lambda: fitter(model_of("mixed classes", survey_of("mixed classes", 100))),
    "subsampled people": lambda: fitter(simulated(*continuous(2, 1, people=8500, tasks=2)).model()),
    "few people": lambda: fitter(small(survey(5, 30))),
    "few groups, far start": lambda: partial(fit_panel, start=FAR, table=panel(3, 40)),
    "own likelihood": lambda: fit_panel,
    "own, by outer products": lambda: fit_panel,
    "own, by differences": lambda: partial(fit_panel, untraceable(poisson)),
    "own, by differences and outer products": lambda: partial(fit_panel, untraceable(poisson)),
    "in blocks": lambda: fitter(simulated(*conjoint(4, people=150)).model(), accuracy=0.02),
    "classes in blocks": lambda: fitter(model_of("mixed classes", survey_of("mixed classes", 100))),
    "two levels": lambda: partial(two_levels.fit_passes, two_levels.passes(20, 5)),
}


@pytest.fixture
def passes(monkeypatch):
    found, over = [], Threads.over
    monkeypatch.setattr(Threads, "over", lambda *values: found.append(1) or over(*values))
    return found


@pytest.mark.parametrize("points", ["some", pytest.param("all", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FITS)
def test_a_fit_resumes_from_any_point_to_the_same_bits(name, points, monkeypatch, passes, request):
    if "blocks" in name:
        request.getfixturevalue("in_blocks")
    if "outer" in name:
        monkeypatch.setattr(custom, "has_cheap_hessian", lambda likelihood: False)
        monkeypatch.setattr(custom, "CHEAP_HESSIAN", 0)
    fit, files = FITS[name](), []
    unbroken = fit()
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_file, "QUICK_WRITE", 100)
        patch.setattr(checkpoint_file, "replace_file", lambda path, text: files.append(text))
        assert_same_fit(unbroken, fit(checkpoint=PATH))
    work = []
    some = [*files[1 : -1 : 1 + len(files) // 5], files[-1]]
    for text in files if points == "all" else some:
        PATH.write_bytes(text)
        passes.clear()
        assert_same_fit(unbroken, fit(checkpoint=PATH))
        work.append(len(passes))
    assert work == sorted(work, reverse=True) and work[0] > work[-1]
    assert work[-1] == 0 or "few" in name  # replicates are made again, and are not stored


def test_a_killed_process_resumes(passes):
    script = f"""
import os
from adaptive_rtr.core.progress import Monitor
from tests.logit.test_checkpoint import checkpoint_file, small
checkpoint_file.QUICK_WRITE = 100
Monitor.iteration = lambda _, say: "draws" in say() and " 32 d" not in say() and os._exit(9)
small().fit(accuracy=0.01, checkpoint={str(PATH.resolve())!r})
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=HERE.parents[1]).returncode == 9
    resumed, work = quiet_fit(small(), accuracy=0.01, checkpoint=PATH), len(passes)
    assert_same_fit(resumed, quiet_fit(small(), accuracy=0.01))
    assert work < len(passes) / 3


def test_more_iterations_carry_a_fit_on():
    assert not quiet_fit(small(), checkpoint=PATH, maxiter=1).converged
    assert_same_fit(quiet_fit(small(), checkpoint=PATH, n_jobs=1), quiet_fit(small()))
    assert json.loads(PATH.read_text(), parse_constant=pytest.fail)["version"] == 2


def changed(column, value):
    frame = survey(30)
    frame.loc[7, column] = value
    return small(frame)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: changed("price", 9.0), {}, "its data's checksum"),
        (lambda: small(survey(31)), {}, "its data's checksum"),
        (lambda: small(formula="price + time + comfort"), {}, "its list of parameters is"),
        (
            lambda: small(random={"time": "triangular"}),
            {},
            "its (model's checksum|list of parameters)",
        ),
        (lambda: small(fixed={"price": -1}), {}, "its model's checksum"),
        (small, {"seed": 1}, "its seed is 0, not 1"),
        (small, {"start": {"price": -2}}, "its start is"),
        (small, {"draws": 64}, "its draws is"),
    ],
)
def test_another_problem_is_refused(model, options, message):
    quiet_fit(small(), checkpoint=PATH, maxiter=1)
    before = PATH.read_bytes()
    with pytest.raises(InputError, match=f"{message}.*left as it is"):
        model().fit(checkpoint=PATH, **options)
    assert PATH.read_bytes() == before


def test_another_function_or_table_is_refused():
    fit_panel(checkpoint=PATH)
    with pytest.raises(InputError, match="its value of loglike"):
        fit_panel(lambda *values: 1.01 * poisson(*values), checkpoint=PATH)
    with pytest.raises(InputError, match="its data's checksum"):
        fit_panel(table=panel(seed=2), checkpoint=PATH)
    assert fit_panel(table=panel().assign(unused="a"), checkpoint=PATH).converged


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: b"",
        lambda text: text.replace(b'"text": "', b'"text": "AAAA', 1),
        lambda text: text.replace(b'"version": 2', b'"version": 99', 1),
        lambda text: (HERE.parent / "toolkit" / "checkpoint_v1.json").read_bytes(),
    ],
)
def test_a_damaged_file_is_refused(damage):
    quiet_fit(small(), checkpoint=PATH, maxiter=1)
    PATH.write_bytes(before := damage(PATH.read_bytes()))
    with pytest.raises(InputError, match="left as it is"):
        small().fit(checkpoint=PATH)
    assert PATH.read_bytes() == before


def test_a_stored_file_of_format_1():
    """It was written after two iterations of this fit."""
    shutil.copy(HERE / "saved" / "checkpoint_1.json", PATH)
    resumed, fresh = quiet_fit(small(), checkpoint=PATH), quiet_fit(small())
    assert resumed.converged and ((resumed.params - fresh.params).abs() < 0.2 * fresh.bse).all()


def test_each_number_of_classes_has_its_own_file():
    model_of("classes").compare_classes(checkpoint=PATH)
    assert sorted(path.name for path in Path().iterdir()) == ["run.1.json", "run.2.json"]


def test_the_command_line():
    cli.SURVEY.to_csv("survey.csv", index=False)
    cli.write_model()
    first, again = (cli.run("fit", "model.toml", "--checkpoint", PATH) for _ in range(2))
    assert first.status == 0 and first.out == again.out
    assert "resuming" in again.err and "resuming" not in first.err
    for clash in (["survey.csv"], [PATH, "--save", PATH]):
        assert "choose another name" in cli.run("fit", "model.toml", "--checkpoint", *clash).err
    cli.write_model(cli.MODEL + 'checkpoint = "own.json"\n')
    assert cli.run("fit", "model.toml").out == first.out and Path("own.json").exists()
