"""The one wait for the compiler: ahead of time, or in the first fit. Each needs new processes."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from adaptive_rtr.likelihood.options import thread_count
from rtr_logit.kernel.compilation import WarmUp

#: Fits models of the kinds in its arguments, and another with other draws, and analyses them.
SCRIPT = """
import sys
from tests.logit.families import MixedLogit, data_of, model_of, survey_of

for name in sys.argv[1:]:
    frame = survey_of(name, 100)
    data, fit = data_of(name, frame), model_of(name, frame).fit()
    fit.shares(conditional=True), fit.elasticities("price"), fit.welfare(data, data, price="price")
model = MixedLogit("price + time", data, random={"price": "negative_lognormal", "time": "uniform"})
model.fit(draws=64, sampling="halton").elasticities("time")
"""


def python(*arguments, **settings):
    environment = os.environ | settings | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def compilations(*arguments, **settings):
    done = python(*arguments, **settings)
    assert done.returncode == 0, done.stderr
    return done.stderr.count("Compiling the kernel")


@pytest.mark.slow
def test_nothing_is_compiled_after_the_command():
    assert compilations("-m", "rtr_logit", "compile") == 0
    assert compilations("-c", SCRIPT, "mixed nest in a nest", "hybrid") == 0
    own = "from tests.toolkit.test_fit_likelihood import *; fit_panel().conditional_means()"
    assert compilations("-c", own) == 0


@pytest.mark.slow
@pytest.mark.skipif(thread_count(None) == 1, reason="one core compiles each kernel when needed")
def test_the_first_fit_compiles_for_every_logit_and_analysis(tmp_path):
    assert compilations("-c", SCRIPT, "mixed nest in a nest", NUMBA_CACHE_DIR=str(tmp_path)) == 1


def test_the_compiler_imports_nothing_from_the_current_folder(empty_folder, monkeypatch):
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    Path("pandas.py").write_text("raise SystemExit('the wrong pandas')")
    assert WarmUp(["pilot_draws"]).wait() == []


def test_the_command_needs_a_cache():
    done = python("-m", "rtr_logit", "compile", NUMBA_DISABLE_JIT="1")
    assert done.returncode == 2 and "set NUMBA_CACHE_DIR to a writable folder" in done.stderr
