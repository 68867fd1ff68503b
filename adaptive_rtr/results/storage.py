"""What all saved fits share: versioned JSON with the entries of a `FitRecord`, and no data.

The keys here are a stored format. Each kind of fit adds its own, and has its own versions.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from ..core.paths import PathLike, check_input
from ..errors import InputError
from ..likelihood.covariance import COVARIANCES
from ..likelihood.sample import DRAW_TYPES
from .json_values import are_finite, check_consistent, from_json
from .record import FitRecord

LIKELIHOOD_FORMAT = "adaptive-rtr likelihood fit"
CHOICE_MODEL_FORMAT = "rtr-logit fit"
#: The package whose `load` reads each format.
READERS = {LIKELIHOOD_FORMAT: "adaptive_rtr", CHOICE_MODEL_FORMAT: "rtr_logit"}
#: A larger file is refused, since it could only be another kind of file.
MOST_BYTES = 2**27


def encode(format_name: str, version: int, content: dict[str, Any]) -> bytes:
    """Return the bytes of a file with this content."""
    document = {"format": format_name, "version": version} | content
    return json.dumps(document, ensure_ascii=False, allow_nan=False, indent=1).encode() + b"\n"


def read_document(path: PathLike, decode: Callable[[bytes], str]) -> dict[str, Any]:
    """Parse a file, and check that it is a saved fit of some kind."""
    text = decode(check_input(path, MOST_BYTES, "saved fit").read_bytes())
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a saved fit, or is damaged: {error}") from None
    if (
        not isinstance(document, dict)
        or str(document.get("format")) not in READERS
        or type(document.get("version")) is not int
    ):
        raise InputError(f"{path} is not a saved fit; give a file that save or --save wrote")
    return document


def check_format(path: PathLike, document: dict[str, Any], format_name: str, latest: int) -> None:
    """Raise an error unless the document has this format, in a version that this release reads."""
    if document["format"] != format_name:
        reader = READERS[document["format"]]
        raise InputError(f"{path} holds another kind of fit; open it with {reader}.load")
    if not 1 <= document["version"] <= latest:
        raise InputError(
            f"{path} has format version {document['version']}, and this release reads "
            f"versions up to {latest}; upgrade adaptive-rtr"
        )


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """A context in which an entry that is missing or of the wrong kind means a damaged file."""
    try:
        yield
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"saved fit {path} is damaged ({cause}); fit and save again") from None


def record_entries(record: FitRecord) -> dict[str, Any]:
    """Return the entries that every saved fit has."""
    # This one is optional, and is left out where it follows from `simulation_se`.
    is_known = record.draws and not np.isnan(record.simulation_covariance).any()
    return {
        "params": record.params,
        "covariance": record.covariance,
        "simulation_se": record.simulation_se,
        "simulation_bias": record.simulation_bias,
        "fixed": record.fixed,
        "on_bound": record.on_bound,
        "cov_type": record.cov_type,
        "llf": record.llf,
        "llf_simulation_se": record.llf_simulation_se,
        "llf_bias": record.llf_bias,
        "converged": record.converged,
        "warnings": record.warnings,
        "draws": record.draws,
        "sampling": record.sampling,
        "history": record.history,
        "optima": record.optima,
        "replicates": record.replicates,
        **({"simulation_covariance": record.simulation_covariance} if is_known else {}),
    }


def record_fields(fit: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Return the fields of a `FitRecord` from those entries. Use it within `reading`."""
    record = FitRecord(
        names=names,
        params=from_json(fit["params"], np.ndarray),
        covariance=from_json(fit["covariance"], np.ndarray),
        simulation_se=from_json(fit["simulation_se"], np.ndarray),
        simulation_bias=from_json(fit["simulation_bias"], np.ndarray),
        fixed=from_json(fit["fixed"], np.ndarray),
        on_bound=from_json(fit["on_bound"], np.ndarray),
        cov_type=from_json(fit["cov_type"], str),
        llf=from_json(fit["llf"], float),
        llf_simulation_se=from_json(fit["llf_simulation_se"], float),
        llf_bias=from_json(fit["llf_bias"], float),
        converged=from_json(fit["converged"], bool),
        warnings=from_json(fit["warnings"], list[str]),
        draws=from_json(fit["draws"], int),
        sampling=from_json(fit["sampling"], str),
        history=from_json(fit["history"], pd.DataFrame),
        optima=from_json(fit["optima"], pd.DataFrame),
        replicates=from_json(fit["replicates"], np.ndarray),
        simulation_covariance=_simulation_covariance(fit),
    )
    _check_record(record, len(names))
    return vars(record)


def _simulation_covariance(fit: dict[str, Any]) -> np.ndarray:
    """The saved matrix; or else the variances, with NaN for any covariance that may not be zero."""
    if "simulation_covariance" in fit:
        return from_json(fit["simulation_covariance"], np.ndarray)
    errors = from_json(fit["simulation_se"], np.ndarray)
    with np.errstate(all="ignore"):
        products = np.outer(errors, errors)
    return np.where(np.eye(len(products), dtype=bool) | (products == 0), products, np.nan)


def _check_record(record: FitRecord, size: int) -> None:
    """Raise ValueError unless the record is that of a model with `size` parameters."""
    vectors = (
        record.params,
        record.simulation_se,
        record.simulation_bias,
        record.fixed,
        record.on_bound,
    )
    check_consistent(
        {
            "estimates": all(each.shape == (size,) for each in vectors),
            "flags": record.fixed.dtype == record.on_bound.dtype == bool,
            "covariance": record.covariance.shape == (size, size)
            and record.covariance.diagonal().min() >= 0,
            "simulation errors": record.simulation_covariance.shape == (size, size),
            "replicates": not record.replicates.size or record.replicates.shape[1:] == (size,),
            "numbers": are_finite(record.params, record.covariance),
            "settings": record.sampling in DRAW_TYPES
            and record.cov_type in (*COVARIANCES, "bootstrap"),
            "warnings": all(record.warnings),
            "optima": len(record.optima) > 0 and record.optima.iloc[:, 1].dtype == np.int64,
        }
    )
