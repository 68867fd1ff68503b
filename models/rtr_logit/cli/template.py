"""Writes a commented model file to start from."""

import json
import re
import textwrap
from typing import Any

from adaptive_rtr.errors import listing

from ..guessing.guess import Guess, is_unknown
from ..guessing.names import UNKNOWN, levels, usual_column

#: The keys of [data] in the order in which they are written, with their comments.
_MEANINGS = {
    "layout": '"long": a row for each alternative; "wide": a row for each choice',
    "choice": "what was chosen",
    "rank": "1 is the best; blank if not ranked",
    "counts": "each counts as that many choices; for a constant sum, write allocation",
    "allocation": "a task's points count as one choice; if each is a choice, write counts",
    "would_buy": "dual-response None: whether the person would really buy their choice",
    "worst": "what was picked as the worst",
    "best_worst": '"maxdiff": picked as a pair; "sequential": the worst after the best',
    "alternatives": "labels, or labels with their codes in the choice column",
    "sep": "what separates an attribute from an alternative in a column's name",
    "alt": "names the alternative",
    "situation": "numbers the choice situations",
    "person": "a person keeps their tastes across situations",
    "people_id": "the same ids, in the table of people",
    "version": "the version of the design that a person saw",
    "design_version": "the same, in the design",
    "tasks": "the answers, in the order of the design's tasks",
    "fixed_tasks": "the answers to version 0, which the report scores",
    "would_buy_tasks": "the second answers, to tasks and then to fixed_tasks",
    "optout": "its blank attributes count as zero, and it gets a constant",
    "skip_unanswered": "some situations have no choice; the fit counts them",
    "available": "1 or 0 for each alternative",
    "weight": "one sampling weight for each person",
    "derive": "new columns",
}
_COMMENT_WIDTH = 100


def model_template(guess: Guess, files: dict[str, Any]) -> str:
    """Return the text of a model file.

    `files` holds the first keys of [data]: the files' names, and how to read them.
    """
    settings, terms = guess.settings, guess.terms
    lines = [
        "# These settings are guesses from the data: check them. A # starts a comment.",
        "",
        "[data]",
    ]
    lines += [f"{key} = {_toml(value)}" for key, value in files.items()]
    for key, meaning in _MEANINGS.items():
        if settings.get(key) is not None:
            lines += _advice(guess, key) if is_unknown(settings[key]) else []
            lines.append(f"{key} = {_toml(settings[key])}  # {meaning}")
        elif key in ("person", "available", "weight"):
            lines.append(f"# {key} = {_toml(usual_column(guess.frame, key) or key)}  # {meaning}")
    if settings.get("fixed_tasks"):
        lines += ["# hold_out_fixed_tasks = true  # keeps them out of the fit, for a fair score"]
    lines += ['# filter = "age >= 18 and purpose in (1, 3)"']
    if "derive" not in settings:
        lines += ['# derive = { hours = "minutes / 60" }']

    # The example of a random coefficient is the first column in the first term.
    match = re.match(r"(?:[CI]\()?(?:`(.*?)`|([\w.]+))", terms[0] if terms else "price")
    example = (match[1] or match[2]) if match else "price"
    lines += [
        "",
        "[model]",
        "# Terms of the utility. C(x) is a category, and income:C(alt) acts by alternative.",
        f"formula = {_toml(' + '.join(terms) or UNKNOWN)}",
        "# With nothing random this is a multinomial logit. Distributions: normal, lognormal,",
        "# negative_lognormal, censored_normal, uniform, triangular, zero_bounded_triangular.",
        f'# random = {{ {_toml(example)} = "normal" }}',
        "# correlated = true",
        "# classes = 2",
        '# nests = { public = ["bus", "train"] }',
        "# For a nonlinear utility or latent variables, add a utility with named parameters:",
        '# utility = "b_cost * cost * income ** elasticity"',
        "# parameters = { b_cost = 0, elasticity = 0 }",
        "",
        "[fit]",
        "# accuracy = 0.05  # simulation error, as a share of each standard error",
        '# cov_type = "robust"',
    ]
    for reason, names in guess.left_out.items():
        lines += ["", *_comment(f"Left out, as {reason}:")]
        lines += _comment(", ".join(map(_toml, names)), "#   ")
    return "\n".join(lines) + "\n"


def _advice(guess: Guess, key: str) -> list[str]:
    """Return comments that help the user fill in a key whose value could not be guessed."""
    if question := guess.questions.get(key):
        return _comment(f"{question[0].upper()}{question[1:]}.")
    choice, lines = guess.settings["choice"], []
    if key in ("alternatives", "optout") and choice in guess.frame:
        lines = _comment(
            f"The values of {_toml(choice)} are {listing(levels(guess.frame[choice]))}."
        )
    if key == "optout":
        lines += _comment(
            "One has no columns. If it is no opt-out, remove this key and correct or filter it."
        )
    elif key == "alternatives" and guess.settings[key] == UNKNOWN:
        lines += [
            "# Write them like { bus = 1, car = 2 }. For columns not named like price.bus, add",
            '# attributes = { price = { bus = "fare", car = "fuel" } }',
        ]
    return lines


def _comment(text: str, start: str = "# ") -> list[str]:
    options: Any = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.wrap(
        text, _COMMENT_WIDTH, initial_indent=start, subsequent_indent=start, **options
    )


def _toml(value: Any) -> str:
    """Return a value as TOML, which writes text, numbers and lists almost as JSON does."""
    if isinstance(value, dict):
        pairs = (f"{_toml(str(key))} = {_toml(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
