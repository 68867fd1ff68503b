"""What the report says of the data."""

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label, shortened

from ..data.choices import ChoiceData
from ..data.table import OPTOUT, factorize
from ..results.columns import ColumnKind, column_kind
from ..results.fit import Fit

#: People who always chose the same alternative (non-traders) are counted among those with at
#: least this many choices. With fewer, that too often happens by accident.
MIN_NON_TRADER_CHOICES = 3


def facts(fit: Fit) -> dict[str, str]:
    """Return counts, and how the data were read, as lines of text by heading."""
    source, rows = fit._record.source, fit._record.n_rows
    derived = source.get("derive", {})
    lines = {
        "People": f"{fit.n_people:,}",
        "Choice situations": f"{fit.nobs:,}",
        "Alternatives per situation": f"{rows / fit.nobs:.3g} on average",
        "Ranks": source.get("rank"),
        "Best and worst": source.get("worst") and source.get("best_worst"),
        "Would buy": source.get("would_buy"),
        "Counts": source.get("counts"),
        "Allocation": source.get("allocation"),
        "Opt-out": source.get("optout"),
        "Weights": source.get("weight"),
        "Rows kept": source.get("filter"),
        "Derived columns": "; ".join(f"{name} = {text}" for name, text in derived.items()),
    }
    if fit._training is not None:
        data = fit._training.data
        lines["Choices per person"] = _choices_per_person(data)
        lines["Alternatives left out"] = _rows_left_out(data)
        lines["People who always chose the same"] = _non_traders(data)
    return {name: str(text) for name, text in lines.items() if text}


def _choices_per_person(data: ChoiceData) -> str:
    counts = np.diff(data._grouping.first_situation)
    fewest, most = counts.min(), counts.max()
    return f"{fewest:,} to {most:,}" if most > fewest else f"{fewest:,}"


def _rows_left_out(data: ChoiceData) -> str:
    grouping = data._grouping
    skipped = 0 if grouping.skipped is None else len(grouping.skipped)
    unavailable = len(grouping.table.frame) - len(grouping.table) - skipped
    counts = {"unavailable": unavailable, "in situations with no answer": skipped}
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)


def _non_traders(data: ChoiceData) -> str:
    """Return how many people always chose one alternative, or "" if none chose often enough."""
    grouping, (codes, labels) = data._grouping, data._grouping.alternatives
    eligible = np.diff(grouping.first_situation) >= MIN_NON_TRADER_CHOICES
    if not eligible.any() or grouping.amounts is not None:
        return ""
    chosen, starts = codes[grouping.chosen], grouping.first_situation[:-1]
    always_same = np.minimum.reduceat(chosen, starts) == np.maximum.reduceat(chosen, starts)
    counts = np.bincount(chosen[starts][always_same & eligible])
    text = (
        f"{counts.sum():,} of the {eligible.sum():,} with {MIN_NON_TRADER_CHOICES} or more choices"
    )
    which = [f"{counts[k]:,} chose alternative {label(labels[k])}" for k in np.flatnonzero(counts)]
    return f"{text}: {shortened(which)}. They were kept." if which else text


def alternatives(data: ChoiceData) -> pd.DataFrame:
    """Return how often each alternative was offered and chosen, as text."""
    grouping, (codes, labels) = data._grouping, data._grouping.alternatives
    times = grouping.first_choices
    offered = np.bincount(codes, grouping.sum_by_situation(times)[grouping.situation_of_row])
    chosen = np.bincount(codes, times)
    table = pd.DataFrame({"offered": offered, "chosen": chosen}, labels.map(label))
    shares = [f"{each:.1%}" for each in chosen / offered]
    return table.map("{:,.0f}".format).assign(**{"when offered": shares})


def columns(fit: Fit, data: ChoiceData) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the range of each number that the model reads, and the levels of each other input."""
    table, ranges, levels = data._grouping.table, {}, {}
    for name in fit._model.inputs:
        if name in (table.alt, OPTOUT):
            continue
        counted = ~table.optout_rows & table.column(name).notna().to_numpy()
        if column_kind(fit._model, table, name) is ColumnKind.NUMBER:
            values = table.numbers(name)[counted]
            ranges[name] = [_rounded(each) for each in (values.min(), values.mean(), values.max())]
        else:
            column = table.column(name)[counted]
            levels[name] = shortened([label(each) for each in factorize(column)[1]])
    return pd.DataFrame.from_dict(ranges, "index", columns=["lowest", "mean", "highest"]), levels


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
