"""Mixed logit estimation that chooses its own number of draws, and states its simulation error.

1. `ChoiceData.from_long` or `ChoiceData.from_wide` checks a table of choices. `read_table` reads
   one from a file.
2. `MixedLogit` defines a model of those data by a formula, and `ChoiceModel` by any expression.
   Their method `fit` estimates it.
3. The fit is a `MixedLogitResults`, with estimates, willingness to pay, forecasts and a report.
   `load` reads a saved one, and `compare` and `lr_test` compare several.
"""

from typing import TYPE_CHECKING, Any

from adaptive_rtr.errors import FitWarning, InputError
from adaptive_rtr.lazy import load_name

if TYPE_CHECKING:
    from adaptive_rtr.results.comparison import compare, lr_test

    from .choice_model import ChoiceModel
    from .data.choices import ChoiceData
    from .data.joins import join_design, join_people
    from .files.reader import read_table
    from .fitted import MixedLogitResults, load
    from .model import MixedLogit
    from .output.tables import write_table

# Loaded on first use, so that `rtr-logit --help` does not wait for the numerical libraries.
_MODULES = {
    "ChoiceData": ".data.choices",
    "ChoiceModel": ".choice_model",
    "MixedLogit": ".model",
    "MixedLogitResults": ".fitted",
    "compare": "adaptive_rtr.results.comparison",
    "join_design": ".data.joins",
    "join_people": ".data.joins",
    "load": ".fitted",
    "lr_test": "adaptive_rtr.results.comparison",
    "read_table": ".files.reader",
    "write_table": ".output.tables",
}

__all__ = [
    "ChoiceData",
    "ChoiceModel",
    "FitWarning",
    "InputError",
    "MixedLogit",
    "MixedLogitResults",
    "compare",
    "join_design",
    "join_people",
    "load",
    "lr_test",
    "read_table",
    "write_table",
]


def __getattr__(name: str) -> Any:
    return load_name(__name__, _MODULES, name)


def __dir__() -> list[str]:
    return __all__
