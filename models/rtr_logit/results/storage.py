"""Saved fits: versioned JSON that holds a model and a record, and no training data.

The keys here are a stored format. A change to them needs a new `VERSION`, and a step in `_upgrade`.
A model writes and reads its own part: the object under "model", and any entries on tastes.
"""

from typing import Any

from adaptive_rtr.core.paths import PathLike
from adaptive_rtr.results import storage
from adaptive_rtr.results.json_values import check_consistent, from_json, to_json

from ..estimation.saved_models import read_model
from ..files.text import decode_document
from ..protocols.model import Model
from ..protocols.tastes import Tastes
from .estimates import ChoiceEstimates
from .record import Record
from .sample_summary import SampleSummary

FORMAT = storage.CHOICE_MODEL_FORMAT
VERSION = 6
#: The last version without a summary of the sample. A fit that has none is saved in it again, so
#: that the release that made the fit still opens it.
VERSION_WITHOUT_SAMPLE = 4


def encode(fit: ChoiceEstimates) -> bytes:
    """Return the content of a fit's file."""
    tastes = {} if fit._tastes is None else fit._tastes.saved()
    version = VERSION_WITHOUT_SAMPLE if fit._record.sample is None else VERSION
    content = {
        "parameters": fit._model.parameter_names,
        "model": fit._model.saved(),
        "fit": to_json(_record_entries(fit._record, tastes)),
    }
    return storage.encode(FORMAT, version, content)


def read(path: PathLike) -> tuple[Model, Tastes | None, Record]:
    """Read a saved fit of any released version, or raise `InputError`."""
    document = storage.read_document(path, decode_document)
    storage.check_format(path, document, FORMAT, VERSION)
    with storage.reading(path):
        _upgrade(document)
        names = from_json(document["parameters"], list[str])
        record = _read_record(document["fit"], names)
        check_consistent({"counts": record.n_situations > 0})
        model, tastes = read_model(document, record.params)
        check_consistent({"parameters": names == model.parameter_names})
    return model, tastes, record


def _upgrade(document: dict[str, Any]) -> None:
    """Add to a document of an earlier version the entries of the record that it lacks."""
    fit, version = document["fit"], document["version"]
    if version < 2:  # these have no estimate of the simulation bias
        fit["simulation_bias"] = [None if fit["draws"] else 0.0 for _ in fit["params"]]
    if version < 4:
        fit |= {"provenance": {}, "replicates": []}
    if version < 5:
        fit["sample"] = None
    if version < 6 and fit["sample"] is not None:
        fit["sample"] |= {"optout": {}, "level_ranges": {}}


def _record_entries(record: Record, tastes: dict[str, Any]) -> dict[str, Any]:
    source = dict(record.source)
    if "alternatives" in source:  # JSON's keys are text, and labels need not be
        source["alternatives"] = list(source["alternatives"].items())
    return {
        **storage.record_entries(record),
        "llnull": record.llnull,
        "n_people": record.n_people,
        "n_situations": record.n_situations,
        "n_rows": record.n_rows,
        **({"measures": record.measures} if record.measures else {}),
        **tastes,
        "source": source,
        "provenance": record.provenance,
        **({} if record.sample is None else {"sample": _sample_entries(record.sample)}),
    }


def _sample_entries(sample: SampleSummary) -> dict[str, Any]:
    return {
        "alternatives": sample.alternatives,
        "attributes": sample.attributes,
        "unlisted": sample.unlisted,
        "labels": sample.labels,
        "ranges": sample.ranges,
        "level_ranges": sample.level_ranges,
        "optout": sample.optout,
        "answers": sample.answers,
        "columns": dict(sample.columns),
    }


def _read_sample(saved: dict[str, Any]) -> SampleSummary:
    ranges = from_json(saved["ranges"], dict[str, list[float]])
    return SampleSummary(
        alternatives=from_json(saved["alternatives"], list[str]),
        attributes=from_json(saved["attributes"], list[str]),
        unlisted=from_json(saved["unlisted"], list[str]),
        labels=from_json(saved["labels"], dict[str, list[str]]),
        ranges={name: (low, high) for name, (low, high) in ranges.items()},
        level_ranges=from_json(saved["level_ranges"], dict[str, dict[str, dict[str, list[float]]]]),
        optout=from_json(saved["optout"], dict[str, Any]),
        answers=from_json(saved["answers"], str),
        columns=from_json(saved["columns"], dict[str, str]),
    )


def _read_record(fit: dict[str, Any], names: list[str]) -> Record:
    source = from_json(fit["source"], dict[str, Any])
    if "alternatives" in source:
        source["alternatives"] = dict(source["alternatives"])
    return Record(
        **storage.record_fields(fit, names),
        llnull=from_json(fit["llnull"], float),
        n_people=from_json(fit["n_people"], int),
        n_situations=from_json(fit["n_situations"], int),
        n_rows=from_json(fit["n_rows"], int),
        measures=from_json(fit.get("measures", {}), dict[str, float]),
        source=source,
        provenance=from_json(fit["provenance"], dict[str, dict[str, Any]]),
        sample=None if fit["sample"] is None else _read_sample(fit["sample"]),
    )
