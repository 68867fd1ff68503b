"""Every key of a checkpoint is needed: a file that lacks one is refused, and left as it is."""

import hashlib
import json
from functools import partial, reduce
from operator import getitem
from pathlib import Path

import pytest

import adaptive_rtr as ar

from ..released import runs
from .test_checkpoint import run as run_expectation
from .test_fit_likelihood import fit_panel

pytestmark = pytest.mark.filterwarnings("ignore::adaptive_rtr.FitWarning")


def key_paths(item, path=()):
    """The path to each key of nested dicts. Of a list, the last item stands for all."""
    if isinstance(item, list) and item:
        yield from key_paths(item[-1], (*path, -1))
    elif isinstance(item, dict) and set(item) not in ({"array"}, {"float"}):  # which encode values
        for key, value in item.items():
            yield (*path, key)
            yield from key_paths(value, (*path, key))


def assert_each_key_is_needed(path, resume, key_paths):
    original = path.read_text()
    for *parents, key in key_paths:
        file = json.loads(original)
        del reduce(getitem, parents, file["body"])[key]
        body = json.dumps(file["body"], sort_keys=True)
        file["sha256"] = hashlib.sha256(body.encode()).hexdigest()
        path.write_text(damaged := json.dumps(file))
        with pytest.raises(
            ar.InputError, match=f'damaged: it lacks the key "{key}". It was left as'
        ):
            resume()
        assert path.read_text() == damaged


def body_of(path):
    return json.loads(path.read_text())["body"]


def test_an_expectation_needs_each_key(tmp_path):
    run_expectation(path := tmp_path / "run.json", maxiter=2)
    assert set(body_of(path)["sums"][0]) == {
        *("kind", "x", "start", "stop", "steps", "count", "work", "mean"),
        *("witness", "scatter", "replicate_sums", "fault"),
    }
    assert_each_key_is_needed(path, partial(run_expectation, path), key_paths(body_of(path)))


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_format_needs_each_key_that_it_had(version, tmp_path):
    path = tmp_path / "run.json"
    path.write_bytes((Path(__file__).parent / f"checkpoint_v{version}.json").read_bytes())
    keys = list(key_paths({"sums": body_of(path)["sums"]}))
    assert (("sums", -1, "steps") in keys) == (version > 1)
    assert_each_key_is_needed(path, partial(run_expectation, path), keys)


def test_a_black_box_needs_each_key(tmp_path):
    path = tmp_path / "run.json"
    run = partial(runs.black_box, lambda x: None, checkpoint=path, budget=40)
    run()
    assert set(body_of(path)["batches"][0]) == {"centres", "offsets", "seeds", "values"}
    assert_each_key_is_needed(path, run, key_paths(body_of(path)))


def test_the_loop_of_a_likelihood_needs_each_key(tmp_path):
    fit = partial(fit_panel, checkpoint=(path := tmp_path / "run.json"), maxiter=2)
    fit()
    name, entry = next(each for each in body_of(path)["entries"].items() if "loop" in each[1])
    keys = list(key_paths(entry | {"objective": None}, ("entries", name)))
    assert len(keys) == 23
    assert_each_key_is_needed(path, fit, keys)


@pytest.mark.parametrize("name", runs.FIT_CHECKPOINTS)
def test_each_part_of_a_likelihood_needs_each_key(name, tmp_path):
    run, iterations = runs.FIT_CHECKPOINTS[name]
    fit = partial(run, checkpoint=(path := tmp_path / "run.json"), maxiter=iterations)
    fit()
    body = body_of(path)
    key, entry = next(each for each in body["entries"].items() if each[1]["objective"]["sample"])
    paths = key_paths(entry["objective"], ("entries", key, "objective"))
    # `may_carry` is optional, since some released files of this format lack it.
    keys = [each for each in paths if each[-1] != "may_carry"]
    assert len(keys) >= 20
    assert_each_key_is_needed(
        path, fit, [*keys, ("entries",), *key_paths(body["arrays"], ("arrays",))]
    )
