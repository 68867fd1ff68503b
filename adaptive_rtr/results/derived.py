"""Functions of the estimates that are written as text, with their errors by the delta method."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, show, unknown
from ..graph.derivatives import gradient
from ..graph.evaluation import evaluate
from ..graph.nodes import BY_PARAMETER, Graph, Node
from ..graph.operations import strong_product
from ..graph.syntax import parse
from ..graph.text import node_of
from .inference import intervals, with_percentiles, with_z_tests
from .record import ParameterRecord


def derived_table(record: ParameterRecord, expressions: Any, alpha: float) -> pd.DataFrame:
    """Return the table that `ParameterEstimates.delta_method` describes."""
    if isinstance(expressions, str):
        expressions = [expressions]
    if isinstance(expressions, list | tuple) and all(isinstance(each, str) for each in expressions):
        expressions = {each: each for each in expressions}
    if not isinstance(expressions, Mapping) or not expressions:
        raise InputError(
            'give an expression like "time / cost", or a dict of them by name, '
            f"not {show(expressions)}"
        )
    graph = Graph()
    parameters = [graph.input("parameter", k, BY_PARAMETER) for k in range(len(record.names))]
    nodes = [_node(text, graph, record.names, parameters) for text in expressions.values()]
    rows = [[node, *gradient(node, parameters)] for node in nodes]
    found = np.array([evaluate(row, lambda each: record.params[each.value]) for row in rows])
    values, slopes = found[:, 0], np.where(record.fixed, 0, found[:, 1:])
    for text, value in zip(expressions.values(), values, strict=True):
        if not np.isfinite(value):
            raise InputError(
                f"{show(text)} is {value} at the estimates; check its signs and divisors"
            )

    errors = np.where(
        slopes[:, record.on_bound].any(axis=1), np.nan, _sd(slopes, record.covariance)
    )
    table = intervals(values, errors, alpha, pd.Index(list(expressions), name="parameter"))
    replicates = record.usable_replicates
    resampled = evaluate(nodes, lambda each: replicates[:, each.value])
    by_replicate = np.transpose([np.broadcast_to(each, len(replicates)) for each in resampled])
    table = with_z_tests(with_percentiles(table, by_replicate, alpha))
    return table.assign(simulation_se=_sd(slopes, record.simulation_covariance))


def _node(text: str, graph: Graph, names: list[str], parameters: list[Node]) -> Node:
    # Python's parser normalizes names like µ.
    by_name = {unicodedata.normalize("NFKC", name): k for k, name in enumerate(names)}
    by_name |= {name: k for k, name in enumerate(names)}

    def lookup(name: str) -> Node:
        if name not in by_name:
            raise unknown("parameter", name, names, f"in {show(text)}")
        return parameters[by_name[name]]

    if isinstance(text, str) and text in by_name:  # a name alone needs no backticks
        return lookup(text)
    return node_of(parse(text), graph, lookup, f"in {show(text)}")


@np.errstate(all="ignore")
def _sd(slopes: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The root of gᵀVg for each gradient g. An entry of V that has no weight may be NaN."""
    variances = [strong_product(np.outer(each, each), covariance).sum() for each in slopes]
    return np.sqrt(np.maximum(variances, 0))
