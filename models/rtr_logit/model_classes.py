"""How a model file selects one of the public classes of choice models."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .base_model import BaseModel
from .choice_model import ChoiceModel
from .model import MixedLogit
from .spec import options
from .spec.written import options as written_options


class ModelClass(NamedTuple):
    """What the command needs to know of a public class, to make it from a [model] section."""

    #: Takes `data` and the section's keys as keyword arguments.
    make: Callable[..., BaseModel]
    #: From the section, to the columns that it names. The data file is read with these in mind.
    columns_named: Callable[[dict[str, Any]], list[str]]
    #: The options that map names to values. Their keys may contain dots, as `sd.price` does.
    name_tables: tuple[str, ...]


_NAME_TABLES = ("nests", "random", "mean_shifts", "fixed", "bounds")
#: By the name of the class's first argument. The first of these keys that a [model] section has
#: selects its class.
MODEL_CLASSES = {
    "utility": ModelClass(
        ChoiceModel,
        lambda section: written_options.columns_named(section) + options.columns_named(section),
        (*_NAME_TABLES, "utility", "parameters", "define", "latent", "indicators"),
    ),
    "formula": ModelClass(MixedLogit, options.columns_named, _NAME_TABLES),
}
