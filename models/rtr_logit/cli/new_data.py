"""Reads new data files in the way that a saved fit's own were read."""

from pathlib import Path
from typing import Any

import pandas as pd

from adaptive_rtr.errors import note, show

from ..data.choices import ChoiceData
from ..data.grouping import MAIN_ANSWERS
from ..results.fit import Fit
from ..results.scenario_checks import scenario_warnings
from ..source import JOINED, READING, Source, choice_data, layout_of


def read_like_fit(
    fit: Fit, paths: dict[str, Path], overrides: dict[str, Any]
) -> tuple[pd.DataFrame, ChoiceData]:
    """Return the table and its choice data, read with the fit's settings and these overrides."""
    earlier = fit._record.source
    for key in JOINED:
        if key in earlier and key not in paths:
            note(f"the fit joined a {key} file; if these data need one too, give it with --{key}")
    settings = {key: value for key, value in earlier.items() if key not in (*READING, *JOINED)}
    settings |= overrides
    joined_as = {key: earlier.get(key) for key in MAIN_ANSWERS if "design" in paths}
    answers = {*fit._description.indicators, *filter(None, [earlier.get("would_buy")])}
    frame = Source(paths, settings | joined_as, fit._model.inputs, earlier, answers).table()
    optional = ("person", "weight", "available" if layout_of(settings) == "long" else "situation")
    for role in optional:
        if settings.get(role) is not None and settings[role] not in frame:
            note(f"the file has no column {show(settings[role])}; going on without {role}")
            settings[role] = None
    data = choice_data(frame, settings)
    doubts = fit._model.data_warnings(data._grouping) + scenario_warnings(fit, data)
    for text in data._data_warnings + doubts:
        note(text)
    return frame, data
