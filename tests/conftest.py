"""Fixtures that several folders of tests share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work in an empty folder, with this environment's commands and without a display."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


@pytest.fixture
def in_blocks(monkeypatch):
    """Split even a small survey into blocks, as one of some 20,000 people would be."""
    from adaptive_rtr.likelihood import groups

    for name, value in {"BLOCK_ROWS": 1, "BLOCK_GROUPS": 8, "FEWEST_BLOCKS": 2}.items():
        monkeypatch.setattr(groups, name, value)
    monkeypatch.setattr(groups, "MOST_BLOCKS", 4)


@pytest.fixture(params=["exact", "numerical"])
def derivatives(request, monkeypatch):
    """Run a test of `fit_likelihood` twice: with the function traced, and by finite differences."""
    from adaptive_rtr.custom import estimation

    def refuse(problem):
        raise estimation.Untraced("the test asks for that")

    if request.param == "numerical":
        monkeypatch.setattr(estimation, "by_tracing", refuse)
    return request.param


def pytest_sessionstart(session):
    """Compile the kernels before tests run in parallel, or each process would compile them all."""
    if getattr(session.config.option, "numprocesses", None):
        subprocess.run([sys.executable, "-m", "rtr_logit", "compile"], check=True)
