"""What Windows does differently: files that are locked while open, and output in a code page."""

import ast
import os
import warnings
from pathlib import Path

import pytest
from scipy import stats
from statsmodels.datasets import modechoice

import adaptive_rtr as ar
import rtr_logit
from adaptive_rtr.core import atomic
from adaptive_rtr.core.paths import write_atomically
from rtr_logit import ChoiceData, MixedLogit


@pytest.fixture
def deny(monkeypatch):
    """A function that makes the numbered calls of `os.replace` or `os.unlink` fail."""
    monkeypatch.setattr(atomic, "RETRY_DELAYS", [0] * len(atomic.RETRY_DELAYS))

    def deny(name, numbers):
        operation, calls = getattr(os, name), []

        def locked(*args, **options):
            calls.append(args)
            if len(calls) in numbers:
                raise PermissionError(13, "Access is denied")
            return operation(*args, **options)

        monkeypatch.setattr(os, name, locked)

    return deny


def test_a_checkpoint_that_is_open_for_a_moment_is_written(deny, tmp_path):
    deny("replace", [2, 3, 4])
    result = ar.minimize_expectation(
        lambda x, z: (x[0] - z) ** 2, [1.0], stats.norm(), checkpoint=tmp_path / "run.json"
    )
    assert result.success and list(tmp_path.iterdir()) == [tmp_path / "run.json"]


@pytest.mark.parametrize("operation", ["replace", "unlink"])
def test_an_output_that_is_open_for_a_moment_is_written(operation, deny, tmp_path):
    deny(operation, [1, 2])
    write_atomically(tmp_path / "table.csv", b"new")
    assert (tmp_path / "table.csv").read_bytes() == b"new" and len([*tmp_path.iterdir()]) == 1


def test_a_file_that_stays_open_is_reported_and_left_whole(deny, tmp_path):
    (path := tmp_path / "table.csv").write_bytes(b"old")
    deny("replace", range(1000))
    with pytest.raises(ar.InputError, match=r"table\.csv: Access is denied .* close it"):
        write_atomically(path, b"new")
    assert path.read_bytes() == b"old" and len([*tmp_path.iterdir()]) == 1


@pytest.mark.parametrize("nest", [[1, 4], [2, 3]])
def test_a_summary_can_be_redirected_under_any_code_page(nest):
    """On Windows, `sys.stdout` has the ANSI code page if it is a pipe or a file."""
    frame = modechoice.load_pandas().data
    data = ChoiceData.from_long(frame, situation="individual", alt="mode", choice="choice")
    with warnings.catch_warnings(action="ignore"):
        summary = MixedLogit("gc + ttme + C(mode)", data, nests={"own": nest}).fit().summary()
    assert (summary.as_text() + summary.as_latex() + summary.as_csv()).isascii()


def test_the_wording_of_messages_and_tables_is_ascii():
    """Only ASCII is in every code page. Patterns that match input, and plots, are not printed."""
    found = []
    for package in (ar, rtr_logit):
        for path in Path(package.__file__).parent.rglob("*.py"):
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
            if path.name != "plots.py":
                found += [t for t in texts if isinstance(t, str) and " " in t and not t.isascii()]
    assert not found
