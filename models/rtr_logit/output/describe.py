"""What a report says of the data."""

import numpy as np
import pandas as pd

from adaptive_rtr.errors import label, shortened

from ..data.choices import ChoiceData
from ..data.table import OPTOUT, factorize
from ..results.fit import Fit

#: Choosing alike means something from so many choices on.
FEWEST_CHOICES = 3


def facts(fit: Fit) -> dict[str, str]:
    source, rows = fit._record.source, fit._record.n_rows
    lines = {
        "People": f"{fit.n_people:,}",
        "Choice situations": f"{fit.nobs:,}",
        "Alternatives a situation": f"{rows / fit.nobs:.3g} on average",
        "Ranks": source.get("rank"),
        "Best and worst": source.get("worst") and source.get("best_worst"),
        "Opt-out": source.get("optout"),
        "Weights": source.get("weight"),
        "Rows kept": source.get("filter"),
        "Derived columns": "; ".join(f"{k} = {v}" for k, v in source.get("derive", {}).items()),
    }
    if fit._training is not None:
        lines |= _of_people(fit._training.data)
    return {name: str(text) for name, text in lines.items() if text}


def _of_people(data: ChoiceData) -> dict[str, str]:
    grouping, (codes, labels) = data._grouping, data._grouping.alternatives
    counts, lines = np.diff(grouping.first_situation), {}
    fewest, most = counts.min(), counts.max()
    lines["Choices a person"] = f"{fewest:,}" + f" to {most:,}" * bool(most > fewest)
    skipped = 0 if grouping.skipped is None else len(grouping.skipped)
    unavailable = len(grouping.table.frame) - len(grouping.table) - skipped
    left_out = {"unavailable": unavailable, "in situations with no answer": skipped}
    lines["Alternatives left out"] = "; ".join(f"{n:,} {why}" for why, n in left_out.items() if n)
    if most >= FEWEST_CHOICES:
        chosen, starts = codes[grouping.chosen], grouping.first_situation[:-1]
        alike = np.minimum.reduceat(chosen, starts) == np.maximum.reduceat(chosen, starts)
        tally = np.bincount(chosen[starts][alike & (counts >= FEWEST_CHOICES)])
        which = [
            f"{tally[k]:,} chose alternative {label(labels[k])}" for k in np.flatnonzero(tally)
        ]
        lines["People who always chose alike"] = (
            f"{tally.sum():,} of the {(counts >= FEWEST_CHOICES).sum():,} with {FEWEST_CHOICES} or "
            "more choices" + f": {shortened(which)}. They were kept." * bool(which)
        )
    return lines


def alternatives(data: ChoiceData) -> pd.DataFrame:
    codes, labels = data._grouping.alternatives
    offered, chosen = (
        np.bincount(each, minlength=len(labels)) for each in (codes, codes[data._grouping.chosen])
    )
    columns = {"offered": offered, "chosen": chosen}
    table = pd.DataFrame(columns, labels.map(label)).map("{:,}".format)
    return table.assign(**{"when offered": [f"{each:.1%}" for each in chosen / offered]})


def columns(fit: Fit, data: ChoiceData) -> tuple[pd.DataFrame, dict[str, str]]:
    """The range of each number that the model reads, and the levels of each category."""
    table, ranges, levels = data._grouping.table, {}, {}
    for name in fit._specification.inputs:
        if name in (table.alt, OPTOUT):
            continue
        column = table.column(name)[~table.optout_rows].dropna()
        if name in fit._specification.categories or column.dtype.kind not in "biuf":
            levels[name] = shortened([label(each) for each in factorize(column)[1]])
        else:
            values = column.to_numpy(float)
            ranges[name] = [_figure(each) for each in (values.min(), values.mean(), values.max())]
    return pd.DataFrame.from_dict(ranges, "index", columns=["lowest", "mean", "highest"]), levels


def _figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"
