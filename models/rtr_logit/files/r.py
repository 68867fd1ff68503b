"""R's rds and rda files. rdata parses them, and only the data frames in them are converted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from adaptive_rtr.errors import InputError, note, show

from .containers import choose
from .request import Parsed, Request, as_format, check_size
from .statistics import labelled, without_codes
from .text import WESTERN

_MARKED_ENCODINGS = {4: "latin-1", 8: "utf-8"}


def read_r(kind: str, raw: bytes, request: Request) -> Parsed:
    from rdata import parser

    with as_format("an R file"):
        expanders = {
            name: _guarded(name, each, len(raw)) for name, each in parser.DEFAULT_ALTREP_MAP.items()
        }
        content = parser.parse_data(raw, altrep_constructor_dict=expanders)
        reader = _Reader(request.given.encoding or content.extra.encoding or "utf-8")
        frames = dict(reader.frames("", content.object))
        chosen = frames[choose("data frame", list(frames), request)]
        names, columns = zip(*reader.columns(chosen), strict=True)
        frame = pd.concat(columns, axis=1).set_axis(names, axis=1)
        return labelled(frame, reader.labels)


def _guarded(name: bytes, expand: Callable[[Any], Any], size: int) -> Callable[[Any], Any]:
    """R stores 1:n in a few bytes. Beside any other column, n is less than the file's size."""

    def guarded(state: Any) -> Any:
        if name.startswith(b"compact_") and state.value[0] > max(size, 10**6):
            raise InputError(
                f"it claims {state.value[0]:,.0f} rows that it does not hold; save it as CSV"
            )
        return expand(state)

    return guarded


@dataclass
class _Reader:
    encoding: str
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)

    def frames(self, name: str, node: Any) -> Iterator[tuple[str, Any]]:
        """The object itself if it is a data frame; else those in a workspace or a list."""
        if "data.frame" in (classes := self._attribute(node, "class")):
            yield name, node
        elif not classes:  # and not those that a fitted model keeps
            for inner, item in self._members(node):
                yield from self.frames(f"{name}${inner}" if name else inner, item)

    def columns(self, frame: Any) -> Iterator[tuple[str, pd.Series]]:
        members = self._members(frame)
        vectors = [
            node for _, node in members if "data.frame" not in self._attribute(node, "class")
        ]
        rows = min((len(node.value) for node in vectors), default=0)
        check_size(rows, len(members))
        for name, node in members:
            if "data.frame" in self._attribute(node, "class"):  # as mlogit keeps its indexes
                yield from self.columns(node)
            elif node.info.type.name in ("INT", "REAL", "LGL", "STR") and len(node.value) == rows:
                yield name, self._column(name, node)
            else:
                note(f"column {show(name)} holds lists or a matrix, and is left out")

    def _column(self, name: str, node: Any) -> pd.Series:
        values, classes = self._vector(node), self._attribute(node, "class")
        if "factor" in classes:
            levels = pd.Index(self._attribute(node, "levels"))
            places = np.append(levels.dropna().unique().get_indexer(levels), -1)
            codes = places[np.nan_to_num(values).astype(int) - 1]
            return pd.Series(pd.Categorical.from_codes(codes, levels.dropna().unique()))
        if "integer64" in classes:  # 64-bit integers in the bits of doubles
            whole = values.view(np.int64)
            return pd.Series(whole, dtype=object).mask(whole == np.iinfo(np.int64).min)
        column, attributes = pd.Series(values, name=name), dict(self._members(node.attributes))
        if "labels" in attributes:  # as haven keeps those of SPSS and Stata
            texts = self._attribute(attributes["labels"], "names")
            self.labels[name] = dict(zip(self._attribute(node, "labels"), texts, strict=False))
        spans = [(each, each) for each in self._attribute(node, "na_values")]
        spans += [tuple(ends)] if (ends := self._attribute(node, "na_range")) else []
        return without_codes(column, spans) if spans else column

    def _members(self, node: Any) -> list[tuple[str, Any]]:
        """The named parts of a list, or of the chain of pairs in which R keeps attributes."""
        members = []
        if node is not None and node.info.type.name == "VEC":
            names = self._attribute(node, "names") or range(1, len(node.value) + 1)
            members = [(str(name), item) for name, item in zip(names, node.value, strict=True)]
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            members.append((self._text(symbol.value) or "", node.value[0]))
            node = node.value[1]
        return members

    def _attribute(self, node: Any, name: str) -> list[Any]:
        found = dict(self._members(node.attributes)).get(name)
        return [] if found is None else self._vector(found).tolist()

    def _vector(self, node: Any) -> np.ndarray:
        if node.info.type.name == "STR":
            return np.array([self._text(each) for each in node.value], dtype=object)
        return np.ma.filled(node.value.astype(float, copy=False), np.nan)

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        try:
            return node.value.decode(_MARKED_ENCODINGS.get(node.info.gp & 12, self.encoding))
        except UnicodeDecodeError:  # older files do not say, and most such come from Windows
            return node.value.decode(WESTERN)
