"""Bytes to text, in the encodings that people's programs save."""

import codecs
import contextlib
import re
from collections.abc import Iterable

from adaptive_rtr.errors import InputError, fold, note, show

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: What Windows means by "ANSI" in western Europe and the Americas.
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN,
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp932",
    "gbk",
    "cp949",
    "cp950",
)
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][@-~\x80-\xff]{0,60}")
#: Western words have an accent here and there. Other scripts, read as western, give runs of them,
#: or signs in the middle of a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0€£¥]{3}|[^\W\d][£¥³¹¿¾¼][^\W\d]|ƒ|[“”‘][a-z]?[^\x00-\x7f]{2}"
)


def marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > len(raw[:2000]) / 10 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode_document(raw: bytes) -> str:
    """A model file or a saved fit as text, with plain line ends.

    A model file that is not UTF-8 is taken to be in the encoding that it gives for its data.
    """
    declared = re.search(rb"""(?m)^[ \t]*encoding[ \t]*=[ \t]*["']([\w-]+)""", raw)
    text = to_utf8(raw, None, (), fallback=declared[1].decode() if declared else None).decode()
    return re.sub(r"\r{0,2}\n|\r", "\n", text).rstrip("\x1a")


def to_utf8(
    raw: bytes, encoding: str | None, names: Iterable[str], fallback: str | None = None
) -> bytes:
    """A data file as UTF-8 with no mark. `names` that it should hold can settle its code page."""
    if encoding is None and b"\0" not in raw[:2000] and raw.isascii():
        return raw
    inferred = encoding is None
    encoding = marked_encoding(raw) or encoding or _infer(raw, names, fallback)
    if encoding == "utf-8" and inferred:
        return raw
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        place = _place(raw, error.start)
        raise InputError(f"{place} is not {encoding} text; set encoding to the right one") from None
    except (LookupError, ValueError):
        raise InputError(f'unknown encoding {show(encoding)}; use a name like "cp1252"') from None
    return text.lstrip("\ufeff").encode(errors="replace")


def _infer(raw: bytes, names: Iterable[str], fallback: str | None) -> str:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        first = error.start
    else:
        return "utf-8"
    if fallback is not None:
        return fallback
    if b"\0" in raw[:2000]:
        raise InputError("the file is not text; save the table as CSV or xlsx")

    nearby = raw[max(first - 30, 0) : first + 100_000]
    words = _FOREIGN_WORD.findall(nearby)
    readings = {}
    for page in CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError):
            readings[page] = b" ".join(words).decode(page)
    foreign = [word for name in names for word in fold(name).split() if not word.isascii()]
    fitting = [page for page in readings if any(name in fold(readings[page]) for name in foreign)]
    if not fitting and WESTERN in readings and not _NOT_WESTERN.search(readings[WESTERN]):
        fitting = [WESTERN]
    examples = {page: f"{show(text.split(' ')[0])} in {page}" for page, text in readings.items()}
    if not fitting:
        raise InputError(
            f"the file is not UTF-8, and its code page is unclear: {_place(raw, first)} reads "
            f"{', '.join(examples.values())}; set encoding to the right one, or save it as UTF-8"
        )
    reading = f"{_place(raw, first)} reads {examples[fitting[0]]}"
    note(f"the file is not UTF-8; {reading} (else set encoding)")
    return fitting[0]


def _place(raw: bytes, offset: int) -> str:
    lines = (raw[:offset] + b"?").splitlines()
    column = 1 + max(lines[-1].count(delimiter) for delimiter in (b",", b";", b"\t"))
    return f"row {len(lines)}, column {column}"
