"""Reading within a limit, and writing so that a failure leaves the earlier file whole."""

import os
from pathlib import Path

from adaptive_rtr.core.atomic import neighbour, replace_file
from adaptive_rtr.errors import InputError

PathLike = str | os.PathLike[str]
_FORMATS = """
    .bz2 .csv .doc .docx .dta .feather .gz .h5 .htm .html .ipynb .jpeg .jpg .json .md .npy .npz .ods
    .odt .parquet .pdf .png .ppt .pptx .rda .rdata .rds .rtf .sas7bdat .sav .svg .tex .toml .tsv
    .xls .xlsx .xml .xz .yaml .yml .zip
""".split()  # noqa: SIM905


def check_input(path: PathLike, limit: int, what: str) -> Path:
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
    """Find out now whether `write_atomically` would be able to write there."""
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
        trial.unlink()
    except OSError as error:
        raise _unwritable(path, error) from None
    return path


def check_ending(path: PathLike, ending: str, what: str) -> PathLike:
    """A file may have any name, except one that promises another format."""
    claimed = Path(path).suffix.lower()
    if claimed in _FORMATS and not ending.startswith(claimed):
        raise InputError(
            f"cannot write {path}: {what} is {ending[1:].upper()}, not {claimed[1:].upper()}; "
            f"give a name that ends in {ending}"
        )
    return path


def write_atomically(path: PathLike, content: bytes) -> None:
    try:
        replace_file(check_output(path).resolve(), content)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot write {path}: {error.strerror}; choose another place")
