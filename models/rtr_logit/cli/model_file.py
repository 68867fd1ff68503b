"""Model files: TOML with the sections [data], [model] and [fit]."""

import hashlib
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from adaptive_rtr import checks
from adaptive_rtr.core.paths import PathLike, check_input
from adaptive_rtr.errors import InputError, keeping_notes, note, unknown

from .. import limits
from ..base_model import BaseModel
from ..data.grouping import MAIN_ANSWERS
from ..files.text import decode_document
from ..fitted import MixedLogitResults
from ..guessing.guess import is_unknown
from ..guessing.names import UNKNOWN
from ..model_classes import MODEL_CLASSES, ModelClass
from ..protocols.model import Model
from ..results.estimates import training_of
from ..source import (
    ANSWERS,
    JOINED,
    JOINING,
    PREPARING,
    READING,
    ROLES,
    WIDE_ONLY,
    Source,
    keywords,
)
from .fixed_tasks import data_and_fixed_tasks

#: Raises `InputError` if a model cannot give what the command was asked for.
ModelCheck = Callable[[Model], None]
_MODEL_OPTIONS = (key for each in MODEL_CLASSES.values() for key in keywords(each.make))
#: The keys that each section may have.
KEYS = {
    "data": ["file", "layout", *ROLES, *ANSWERS, *WIDE_ONLY, *READING, *JOINING, *PREPARING],
    "model": list(dict.fromkeys([*MODEL_CLASSES, *_MODEL_OPTIONS])),
    "fit": keywords(BaseModel.fit),
}
#: Tables whose keys are names. TOML reads the dot of `sd.price` as nesting, which is undone.
_NAME_TABLES = {"derive", "start"}.union(*(each.name_tables for each in MODEL_CLASSES.values()))
#: A key with a hundred dots, over which the TOML parser would take quadratic time.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")


@dataclass(frozen=True)
class ModelFile:
    """The three sections of a model file, and the folder to which its paths are relative."""

    folder: Path
    data: dict[str, Any]
    model: dict[str, Any]
    fit: dict[str, Any]

    @classmethod
    def read(cls, path: PathLike) -> Self:
        """Parse a model file, and check the names of its sections and keys."""
        path = check_input(path, limits.MODEL_FILE_BYTES, "model file")
        try:
            sections = _check_keys(_parse(decode_document(path.read_bytes())))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return cls(path.parent, **sections)

    def paths(self, given: Path | None) -> dict[str, Path]:
        """Return the paths of the data "file", unless another is given, and of the joined files."""
        joined = {key: self._path(key) for key in JOINED if key in self.data}
        return {"file": given or self._path("file"), **joined}

    def checkpoint(self, given: Path | None) -> Path | None:
        """Return the given checkpoint, or else the one that [fit] names, if any."""
        name = self.fit.get("checkpoint")
        if name is not None and (not isinstance(name, str) or "\0" in name):
            raise InputError('checkpoint in [fit] must name a file, like "run.json"')
        return given or (self.folder / name if name else None)

    def run(
        self, paths: dict[str, Path], checkpoint: Path | None, check: ModelCheck
    ) -> MixedLogitResults:
        """Read the data, make the model, pass it to `check`, and fit it."""
        source = Source(paths, self.data, self._columns_named())
        with keeping_notes() as notes:
            data, fixed_tasks = data_and_fixed_tasks(source.table(), self.data)
            model = self._model_class.make(data=data, **self.model)
        check(model._problem.model)
        for text in model._data_warnings:  # before the fit, in case it fails
            note(text)
        options: dict[str, Any] = self.fit | {"checkpoint": checkpoint}
        fit = model.fit(**options)

        # A saved fit must be able to make the same table from new files.
        keys = (*READING, *JOINING, *PREPARING)
        reading = {key: self.data[key] for key in keys if key in self.data}
        warnings = source.data_warnings + fit.warnings
        provenance = fit._record.provenance
        checksums = provenance["checksums"] | {
            f"SHA-256 of {path.name}": _sha256(path) for path in paths.values() if path.is_file()
        }
        record = replace(
            fit._record,
            source=fit._record.source | reading,
            warnings=warnings,
            provenance=provenance | {"checksums": checksums},
        )
        other_notes = tuple(each for each in dict.fromkeys(notes) if each not in warnings)
        training = replace(
            training_of(fit, "its notes"), notes=other_notes, fixed_tasks=fixed_tasks
        )
        return replace(fit, _record=record, _training=training)

    @property
    def _model_class(self) -> ModelClass:
        return next(each for key, each in MODEL_CLASSES.items() if key in self.model)

    def _path(self, key: str) -> Path:
        name = self.data.get(key)
        name = name.get("file") if isinstance(name, dict) and key != "file" else name
        if not isinstance(name, str) or "\0" in name:
            instead = ", or use --data" if key == "file" else ""
            raise InputError(f'[data] names no {key}; add {key} = "survey.csv"{instead}')
        path = self.folder / name  # a model file from Windows may have backslashes
        return path if path.exists() else self.folder / name.replace("\\", "/")

    def _columns_named(self) -> list[str]:
        """Return the columns that [model] and [fit] name."""
        names, cov_kwds = self._model_class.columns_named(self.model), self.fit.get("cov_kwds")
        return [*names, str(cov_kwds.get("groups"))] if isinstance(cov_kwds, dict) else names


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML, with advice on the usual mistakes."""
    if _DEEP_KEY.search(text):
        raise InputError("a key has too many dots; put it in quotes")
    try:
        return tomllib.loads(text.replace("\xa0", " "))  # as pasted from a web page
    except RecursionError:
        raise InputError("its brackets nest too deeply") from None
    except ValueError as error:
        line = re.search(r"line (\d+)", str(error))
        faulty_line = (
            text.split("\n")[int(line[1]) - 1] if line else text.rstrip().rpartition("\n")[2]
        )
        if re.search("[“”‘’„]", faulty_line):
            advice = 'use straight quotes (")'
        elif "\\" in faulty_line:
            advice = "write paths with / instead of \\"
        else:
            advice = 'lines look like key = "text", with true and false in lower case'
        raise InputError(f"{error}; {advice}") from None


def _check_keys(document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the three sections, after checking that each key is known and in its place."""
    sections: dict[str, dict[str, Any]] = {name: {} for name in KEYS}
    for section, content in document.items():
        if section not in KEYS or not isinstance(content, dict):
            raise _misplaced(section) or unknown("section", section, KEYS)
        for key, value in content.items():
            if key not in KEYS[section]:
                raise _misplaced(key) or unknown("key", key, KEYS[section], f"in [{section}]")
            if is_unknown(value):
                raise InputError(f'{key} in [{section}] still has a "{UNKNOWN}"; fill it in')
            sections[section][key] = _flattened(value) if key in _NAME_TABLES else value
    # Keys like parameters show which class of model was meant.
    fitting = [
        key for key, kind in MODEL_CLASSES.items() if {*sections["model"]} <= {*keywords(kind.make)}
    ]
    for section, one_of in (
        ("model", [*sorted(fitting), *sorted(MODEL_CLASSES)]),
        ("data", MAIN_ANSWERS),
    ):
        if sections[section].keys().isdisjoint(one_of):
            raise InputError(f'[{section}] has no {one_of[0]}; add {one_of[0]} = "..." there')
    _check_model_keys(sections["model"])
    for file, keys in JOINED.items():
        settings = sections["data"].get(file)
        if settings is None and (unused := [key for key in keys if key in sections["data"]]):
            raise InputError(f'{unused[0]} needs a file to join; add {file} = "{file}.csv"')
        for key in settings if isinstance(settings, dict) else ():
            checks.known_name("key", key, ("file", *READING), f"in {file}")
    return sections


def _check_model_keys(section: dict[str, Any]) -> None:
    """Raise for a key of [model] that only another class of model takes."""
    first = next(key for key in MODEL_CLASSES if key in section)
    for key in section:
        if key not in (first, *keywords(MODEL_CLASSES[first].make)):
            advice = 'add utility = "..."' if first == "formula" else f"write it into the {first}"
            raise InputError(f"{key} in [model] is no option of this model; {advice}")


def _misplaced(key: str) -> InputError | None:
    """Return an error that names the key's proper section, if it has one."""
    for section, keys in KEYS.items():
        if key in keys:
            return InputError(f"{key} belongs in the section [{section}]; move it there")
    return None


def _flattened(value: Any) -> Any:
    """Return nested tables as one, whose keys are joined by dots."""
    if not isinstance(value, dict):
        return value
    flat: dict[str, Any] = {}
    for key, item in value.items():
        if isinstance(item, dict):
            flat |= {f"{key}.{inner}": each for inner, each in _flattened(item).items()}
        else:
            flat[key] = item
    return flat
