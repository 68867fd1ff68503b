"""The CUTEst problems of the paper, as S2MPJ states them and optiprofiler ships them.

S2MPJ's own evaluator builds sparse matrices entry by entry, which takes most of its time. Here
its element and group functions are assembled into dense arrays instead.
"""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import _import_native_problem


def reference_table() -> pd.DataFrame:
    """How to load each problem that optiprofiler ships, with the paper's results."""
    if not os.environ.get("RTR_REFERENCE_DIR"):
        raise SystemExit("set RTR_REFERENCE_DIR to the folder that holds cutest/problems.csv")
    folder = Path(os.environ["RTR_REFERENCE_DIR"]) / "cutest"
    problems = pd.read_csv(folder / "problems.csv", index_col="name")
    paper = pd.read_csv(folder / "paper_table.csv", index_col="name")
    shipped = problems[problems.source.str.startswith("optiprofiler")]
    return shipped[["n", "load_name", "load_args", "quick"]].join(
        paper[["btr_iter", "rtr_iter", "rtr_f"]].add_prefix("paper_")
    )


class _Element(NamedTuple):
    function: Any
    number: int
    variables: np.ndarray
    weight: float


class _Group(NamedTuple):
    """outer(linear·x − constant + the weighted elements) / scale."""

    outer: Any
    number: int
    linear: np.ndarray
    constant: float
    elements: list[_Element]
    scale: float


class Problem:
    def __init__(self, name: str, arguments: str) -> None:
        self._source = source = getattr(_import_native_problem(name), name)(*json.loads(arguments))
        source.getglobs()
        self.x0 = source.x0.ravel().astype(float)
        size = self.x0.size
        self._quadratic = source.H.toarray() if hasattr(source, "H") else np.zeros((size, size))
        self._groups = [self._group(int(number)) for number in getattr(source, "objgrps", [])]
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    @np.errstate(all="ignore")
    def fun(self, x: np.ndarray) -> float:
        source, column, total = self._source, x[:, None], x @ self._quadratic @ x / 2
        for group in self._groups:
            inner = group.linear @ x - group.constant
            for function, number, variables, weight in group.elements:
                inner += weight * _number(function(source, 1, column[variables], number))
            outer = group.outer(source, 1, inner, group.number) if group.outer else inner
            total += _number(outer) / group.scale
        return float(total)

    def jac(self, x: np.ndarray) -> np.ndarray:
        return self._derivatives(x)[0].copy()

    def hess(self, x: np.ndarray) -> np.ndarray:
        return self._derivatives(x)[1].copy()

    @np.errstate(all="ignore")
    def _derivatives(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._last and self._last[0] == x.tobytes():
            return self._last[1:]
        source, column = self._source, x[:, None]
        gradient, hessian = self._quadratic @ x, self._quadratic.copy()
        for group in self._groups:
            inner, slope, blocks = group.linear @ x - group.constant, group.linear.copy(), []
            for function, number, variables, weight in group.elements:
                value, first, second = function(source, 3, column[variables], number)
                inner += weight * _number(value)
                np.add.at(slope, variables, weight * np.ravel(first))
                blocks.append((variables, weight * np.asarray(second)))
            first, second = 1.0, 0.0
            if group.outer:
                _, first, second = map(_number, group.outer(source, 3, inner, group.number))
                used = np.flatnonzero(slope)
                hessian[used[:, None], used] += second / group.scale * np.outer(*2 * [slope[used]])
            gradient += first / group.scale * slope
            for variables, block in blocks:
                np.add.at(hessian, (variables[:, None], variables), first / group.scale * block)
        self._last = x.tobytes(), gradient, hessian
        return gradient, hessian

    def _group(self, number: int) -> _Group:
        source = self._source

        def entry(field: str, default: Any) -> Any:
            values = getattr(source, field, ())
            return (
                values[number] if number < len(values) and values[number] is not None else default
            )

        linear = np.zeros(self.x0.size)
        if hasattr(source, "A") and number < source.A.shape[0]:
            linear[: source.A.shape[1]] = source.A[[number]].toarray()[0]
        members = [int(member) for member in entry("grelt", [])]
        elements = [
            _Element(getattr(source, source.elftype[i]), i, np.array(source.elvar[i], int), weight)
            for i, weight in zip(members, entry("grelw", [1.0] * len(members)), strict=False)
        ]
        kind, scale = entry("grftype", "TRIVIAL"), _number(entry("gscale", 1.0))
        outer = None if kind == "TRIVIAL" else getattr(source, kind)
        constant = _number(entry("gconst", 0.0))
        return _Group(outer, number, linear, constant, elements, scale if abs(scale) > 1e-15 else 1)


def _number(value: Any) -> np.float64:
    return np.float64(value.item() if isinstance(value, np.ndarray) else value)
