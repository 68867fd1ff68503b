"""What a fit from `fit_likelihood` keeps, and its saved form.

The keys here are a stored format. A change to them needs a new `VERSION`, and a migration.
"""

import json
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..core.paths import PathLike
from ..likelihood.covariance import Covariance
from ..likelihood.problem import Settings
from ..results import storage
from ..results.json_values import check_consistent, from_json, to_json
from ..results.record import FitRecord
from .estimation import Estimation
from .problem import Problem

VERSION = 1


@dataclass(frozen=True)
class LikelihoodRecord(FitRecord):
    """The numbers that a fit of a user's likelihood keeps."""

    n_rows: int
    n_groups: int
    #: Zero with one level of groups.
    n_inner_groups: int
    derivatives: str
    notes: list[str]
    is_weighted: bool
    #: Of each column that the function read, by which `lr_test` notices other data.
    checksums: dict[str, str]

    @classmethod
    def of_estimation(
        cls, estimation: Estimation, problem: Problem, settings: Settings, covariance: Covariance
    ) -> Self:
        table = problem.table
        return cls.of(
            estimation.outcomes,
            problem.functions.names,
            float(problem.weights.mean()),
            settings,
            covariance,
            n_rows=len(table),
            n_groups=len(table.sizes),
            n_inner_groups=0 if table.inner_labels is None else len(table.inner_labels),
            derivatives=estimation.method.derivatives,
            notes=estimation.notes,
            is_weighted=not np.allclose(problem.weights, 1),
            checksums={str(name): table.checksum([name]) for name in table.columns_read},
        )


def encode(record: LikelihoodRecord) -> bytes:
    """Return the content of a fit's file."""
    entries = storage.record_entries(record) | {
        "n_rows": record.n_rows,
        "n_groups": record.n_groups,
        "n_inner_groups": record.n_inner_groups,
        "derivatives": record.derivatives,
        "notes": record.notes,
        "is_weighted": record.is_weighted,
        "checksums": record.checksums,
    }
    content = {"parameters": record.names, "fit": to_json(entries)}
    return storage.encode(storage.LIKELIHOOD_FORMAT, VERSION, content)


def decode(raw: bytes) -> str:
    """Return a file's text. It is written in UTF-8, but an editor may have saved it otherwise."""
    try:
        text = raw.decode(json.detect_encoding(raw))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    return text.rstrip("\x1a")  # DOS's end-of-file character


def read(path: PathLike, document: dict[str, Any]) -> LikelihoodRecord:
    """Return the record in a parsed file, or raise an `InputError`."""
    storage.check_format(path, document, storage.LIKELIHOOD_FORMAT, VERSION)
    with storage.reading(path):
        fit = document["fit"]
        record = LikelihoodRecord(
            **storage.record_fields(fit, from_json(document["parameters"], list[str])),
            n_rows=from_json(fit["n_rows"], int),
            n_groups=from_json(fit["n_groups"], int),
            n_inner_groups=from_json(fit["n_inner_groups"], int),
            derivatives=from_json(fit["derivatives"], str),
            notes=from_json(fit["notes"], list[str]),
            is_weighted=from_json(fit["is_weighted"], bool),
            checksums=from_json(fit["checksums"], dict[str, str]),
        )
        check_consistent({"counts": 0 < record.n_groups <= record.n_rows})
    return record
