"""The kinds of model that a saved fit can hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive_rtr.errors import show

from ..protocols.model import Model
from ..protocols.tastes import Tastes
from ..spec.saved_form import WRITTEN_KIND
from .logit_model import read_logit

#: From a saved fit's JSON document and its estimates, to its model and any tastes. If the document
#: is damaged, a reader raises ValueError, TypeError or LookupError.
Reader = Callable[[dict[str, Any], np.ndarray], tuple[Model, Tastes | None]]

#: By the "kind" in `Model.saved()`. A linear-in-parameters logit states none.
READERS: dict[str | None, Reader] = {None: read_logit, WRITTEN_KIND: read_logit}


def read_model(document: dict[str, Any], estimates: np.ndarray) -> tuple[Model, Tastes | None]:
    """Rebuild a saved fit's model and tastes with the reader for their kind."""
    kind = document["model"].get("kind")
    if kind not in READERS:
        raise ValueError(f"its model is of the kind {show(kind)}, which this release does not know")
    return READERS[kind](document, estimates)
