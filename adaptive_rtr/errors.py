"""The error and the warning of both packages, and the wording that messages about data share."""

import difflib
import math
import numbers
import sys
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MOST_LISTED = 12

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class InputError(ValueError):
    """An argument, the data, or what a user's function returned cannot be used, as it says."""


class FitWarning(UserWarning):
    """The fit has a result, but something about it needs attention."""


def note(text: str) -> None:
    """Say on standard error what was inferred or done, so that nothing happens in silence."""
    print(f"note: {text}", file=sys.stderr)
    if (kept := _notes.get()) is not None:
        kept.append(text)


@contextmanager
def keeping_notes() -> Iterator[list[str]]:
    token = _notes.set(kept := list[str]())
    try:
        yield kept
    finally:
        _notes.reset(token)


def show(value: Any) -> str:
    """A value as a message quotes it: text in quotes, and cut short if it is long."""
    text = f'"{value}"' if isinstance(value, str) else label(value)
    text = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text[:81])
    return text if len(text) <= 80 else f"{text[:76]}..."


def label(value: Any) -> str:
    """A value as text, the same for 3 and 3.0: tables turn one into the other freely."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def fold(text: Any) -> str:
    """Text without the differences that people ignore: case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", label(text)).casefold().split())


def listing(values: Iterable[Any]) -> str:
    return shortened([show(value) for value in values])


def shortened(names: Sequence[str], most: int = MOST_LISTED) -> str:
    extra = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + extra


def unknown(kind: str, name: Any, known: Iterable[Any], where: str = "") -> InputError:
    """The error for a name that is not among the known ones, with the nearest that is."""
    folded = {fold(each): each for each in known}
    nearest = difflib.get_close_matches(fold(name)[:200], folded, n=1)
    guess = f"did you mean {show(folded[nearest[0]])}? Choose" if nearest else "choose"
    advice = f"{guess} from {listing(folded.values())}" if folded else "there are none"
    return InputError(f"unknown {kind} {show(name)}{where and ' '}{where}; {advice}")


def check_choice(kind: str, value: Any, known: Collection[str], where: str = "") -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown(kind, value, known, where)
    return value


def check_count(name: str, value: Any, lowest: int, highest: float = math.inf) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:
        limits = f"from {lowest} to {highest:,}" if highest < math.inf else f"of {lowest} or more"
        raise InputError(f"{name} must be a whole number {limits}, not {show(value)}")
    return int(value)


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not above < value < below or abs(value) > 1e300:
        limits = f" above {above:g}" if above > -math.inf else ""
        limits += f" and below {below:g}" if below < math.inf else ""
        raise InputError(f"{name} must be a finite number{limits}, not {show(value)}")
    return float(value)


def check_table(name: str, value: Any, example: str) -> dict[Any, Any]:
    """A mapping or Series as a dict, and None as an empty one."""
    if value is None:
        return {}
    if not hasattr(value, "items"):
        raise InputError(f"{name} must map names to values, like {example}, not {show(value)}")
    return dict(value.items())
