"""Checks the paths of input and output files, and writes output files atomically."""

import os
from collections.abc import Mapping
from pathlib import Path

from ..errors import InputError
from .atomic import discard, neighbour, replace_file

PathLike = str | os.PathLike[str]
#: Extensions that promise a particular format.
_KNOWN_EXTENSIONS = """
    .bz2 .csv .doc .docx .dta .feather .gz .h5 .htm .html .ipynb .jpeg .jpg .json .md .npy .npz .ods
    .odt .parquet .pdf .png .ppt .pptx .rda .rdata .rds .rtf .sas7bdat .sav .svg .tex .toml .tsv
    .xls .xlsx .xml .xz .yaml .yml .zip
""".split()  # noqa: SIM905


def check_input(path: PathLike, limit: int, what: str) -> Path:
    """Return the path, if it is a readable, non-empty file of at most `limit` bytes.

    `what` names the kind of file in messages, such as "data file".
    """
    path = Path(path)
    try:
        if not path.is_file():
            cause = "is not a regular file" if path.exists() else "does not exist"
            raise InputError(f"{what} {path} {cause}; check the path")
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from None
    if size > limit:
        raise InputError(
            f"{what} {path} has {size / 2**20:,.0f} MB, over the limit of {limit / 2**20:,.0f} MB; "
            "check that it is the right file, or make it smaller"
        )
    if not size:
        raise InputError(f"{what} {path} is empty; check that it was saved")
    return path


def check_output(path: PathLike) -> Path:
    """Return the path, if `write_atomically` could write there. Call it before any long work."""
    path = Path(path)
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file; give a file's name")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist; create it first")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name")
        trial = neighbour(path.resolve())
        trial.touch(exist_ok=False)
        discard(trial)
    except OSError as error:
        raise _unwritable(path, error) from None
    return path


def check_ending(path: PathLike, ending: str, what: str) -> PathLike:
    """Return the path, unless its extension promises another format than that of `ending`.

    `what` names the kind of file in the message, such as "a model file".
    """
    extension = Path(path).suffix.lower()
    if extension in _KNOWN_EXTENSIONS and not ending.startswith(extension):
        raise InputError(
            f"cannot write {path}: {what} is {ending[1:].upper()}, not {extension[1:].upper()}; "
            f"give a name that ends in {ending}"
        )
    return path


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write a file so that a failure leaves any earlier file of that name intact."""
    try:
        replace_file(check_output(path).resolve(), content)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_together(contents: Mapping[Path, bytes]) -> None:
    """Write several files, and replace no earlier one until there has been room for them all.

    A temporary copy of each holds its room until it is written, so that a full disk does not leave
    new files among old.
    """
    copies = {path: neighbour(check_output(path).resolve()) for path in contents}
    try:
        for path, content in contents.items():
            replace_file(copies[path], content)
        for path, content in contents.items():
            discard(copies[path])
            replace_file(path.resolve(), content)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for copy in copies.values():
            discard(copy)


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose another place")
