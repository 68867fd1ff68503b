"""Writes a commented model file to start from."""

import json
from typing import Any

import pandas as pd

from ..files.guess import UNKNOWN, guess, usual_column

_MEANINGS = {
    "layout": '"long": a row for each alternative; "wide": a row for each choice',
    "choice": "what was chosen",
    "alternatives": "labels, or labels with their codes in the choice column",
    "alt": "names the alternative",
    "situation": "numbers the choice situations",
    "person": "a person keeps their tastes across situations",
    "available": "1 or 0 for each alternative",
    "weight": "one sampling weight for each person",
}


def model_template(
    frame: pd.DataFrame, file: str, reading: dict[str, Any]
) -> tuple[str, list[str]]:
    """The model file's text, and the settings that the user must fill in."""
    settings, terms = guess(frame)
    open_questions = [key for key, value in settings.items() if UNKNOWN in str(value)]

    lines = [
        "# These settings are guesses from the data: check them. A # starts a comment.",
        "",
        "[data]",
    ]
    lines += [f"{key} = {_toml(value)}" for key, value in {"file": file, **reading}.items()]
    for key, meaning in _MEANINGS.items():
        if settings.get(key) is not None:
            lines.append(f"{key} = {_toml(settings[key])}  # {meaning}")
        elif key in ("person", "available", "weight"):
            lines.append(f"# {key} = {_toml(usual_column(frame.columns, key) or key)}  # {meaning}")
    example = _toml(terms[0].strip("`") if terms else "price")
    lines += [
        '# filter = "age >= 18 and purpose in (1, 3)"',
        '# derive = { hours = "minutes / 60" }',
        "",
        "[model]",
        "# Terms of the utility. C(x) is a category, and income:C(alt) acts by alternative.",
        f"formula = {_toml(' + '.join(terms) or UNKNOWN)}",
        "# With nothing random this is a multinomial logit. Distributions: normal, lognormal,",
        "# negative_lognormal, censored_normal, uniform, triangular, zero_bounded_triangular.",
        f'# random = {{ {example} = "normal" }}',
        "# correlated = true",
        "",
        "[fit]",
        "# accuracy = 0.05  # simulation error, as a share of each standard error",
        '# cov_type = "robust"',
    ]
    return "\n".join(lines) + "\n", open_questions + ["formula"] * (not terms)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
        )
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
