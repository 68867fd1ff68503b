"""A file of every sum that a run has computed.

A run is a pure function of those sums, so a resumed one replays them in an instant and carries on
exactly as an unbroken one would. The file holds nothing of the solver's state, and so outlives
changes to the solver: a sum that is not in it is simply computed.
"""

import hashlib
import json
import os
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.atomic import replace_file
from ..core.checks import show
from ..core.status import InputError
from .draws import each_part
from .tally import Tally

FORMAT = "adaptive-rtr checkpoint"
#: Version 1 differs only in that its requests have no `steps`.
VERSION = 2
#: A file that takes longer than this to write is written for at most this share of the time.
QUICK_WRITE = 0.02
WRITING_SHARE = 0.1
#: Another machine may round the same function's values differently, by about this much.
SAME_ANSWER = 1e-6

_ARRAYS = ("mean", "witness", "scatter", "replicate_sums")


class Request(NamedTuple):
    """One of the integrand's methods at a point, on the draws from `start` up to `stop`."""

    kind: str
    x: tuple[float, ...]
    start: int
    stop: int
    #: What sets the differences of a gradient, where that is not what the user gave.
    steps: tuple[float, ...] = ()


class Checkpoint:
    def __init__(self, path: Any, problem: dict[str, Any]) -> None:
        """Read the file if there is one. `problem` is what must not differ between the runs."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {show(path)}")
        self._path = Path(path).expanduser().resolve()
        if self._path.is_dir() or not self._path.parent.is_dir():
            raise InputError(f"checkpoint must name a file in a folder that exists, not {path}")
        self._problem = json.loads(_canonical(problem))
        self.tallies = self._read() if self._path.exists() else {}
        self._saved, self._next_write = len(self.tallies), 0.0

    def verify(self, witness: Callable[[Request], Tally]) -> None:
        """Refuse the file unless the functions still give its first and last sums of each kind."""
        for kind in dict.fromkeys(request.kind for request in self.tallies):
            requests = [request for request in self.tallies if request.kind == kind]
            for request in dict.fromkeys(requests[:1] + requests[-1:]):
                then, now = self.tallies[request].witness, witness(request).witness
                floor = SAME_ANSWER * np.abs(np.nan_to_num(then)).max()
                if not np.allclose(now, then, SAME_ANSWER, floor, equal_nan=True):
                    raise self._refusal(
                        "is from another problem: the function, its args or the sampler gave other "
                        f"results at x = {show(np.array(request.x))}"
                    )

    def add(self, request: Request, tally: Tally) -> None:
        self.tallies[request] = tally
        if time.monotonic() >= self._next_write:
            self.save()

    def save(self) -> None:
        if self._saved == len(self.tallies):
            return
        started = time.monotonic()
        sums = [request._asdict() | asdict(tally) for request, tally in self.tallies.items()]
        body = _canonical({"problem": self._problem, "sums": sums})
        header = f'"format": "{FORMAT}", "version": {VERSION}, "sha256": "{_digest(body)}"'
        try:
            replace_file(self._path, f'{{{header},\n"body": {body}}}\n'.encode())
        except OSError as error:
            raise InputError(f"cannot write the checkpoint {self._path}: {error}") from error
        self._saved, seconds = len(self.tallies), time.monotonic() - started
        self._next_write = started + seconds / WRITING_SHARE if seconds > QUICK_WRITE else 0.0

    def _read(self) -> dict[Request, Tally]:
        try:
            file = json.loads(self._path.read_bytes())
        except OSError as error:
            raise self._refusal(f"cannot be read ({error})") from error
        except (ValueError, RecursionError):
            raise self._refusal("is damaged, or is not a checkpoint") from None
        if not isinstance(file, dict) or file.get("format") != FORMAT:
            raise self._refusal("is not a checkpoint")
        if file.get("version") not in (1, VERSION):
            raise self._refusal(
                f"has format version {file.get('version')!r}, and this release reads 1 to {VERSION}"
            )
        body = file.get("body", {})
        if _digest(_canonical(body)) != file.get("sha256"):
            raise self._refusal("is damaged: its checksum does not match")
        for name, value in self._problem.items():
            if (stored := body["problem"].get(name)) != value:
                raise self._refusal(
                    f"is from another problem: its {name} is {show(stored)}, not {show(value)}"
                )
        return dict(map(_decode, body["sums"]))

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"the checkpoint {self._path} {reason}. It was left as it is; "
            "to start afresh, choose another path or delete it"
        )


def fingerprint(rows: Any) -> str | None:
    """A digest of a data set that does not depend on the versions of its libraries."""
    if rows is None:
        return None
    digest = hashlib.sha256()

    def absorb(part: Any) -> None:
        if hasattr(part, "tocoo"):
            entries = part.tocoo()
            part = np.stack([entries.row, entries.col, entries.data])
        array = np.asarray(part, dtype=object if isinstance(part, list) else None)
        digest.update(str(array.tolist()).encode() if array.dtype.hasobject else array.tobytes())

    each_part(absorb, rows)
    return digest.hexdigest()


def _decode(entry: dict[str, Any]) -> tuple[Request, Tally]:
    steps = tuple(entry.get("steps", ()))
    request = Request(entry["kind"], tuple(entry["x"]), entry["start"], entry["stop"], steps)
    fields: dict[str, Any] = {name: entry[name] for name in ("count", "work", "fault")}
    fields |= {name: np.array(entry[name]) for name in _ARRAYS if entry[name] is not None}
    return request, Tally(**fields)


def _canonical(content: Any) -> str:
    """JSON writes each float with the digits that read back to the same bits."""
    return json.dumps(content, sort_keys=True, default=np.ndarray.tolist)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
