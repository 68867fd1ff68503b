"""The feasible set, as the loop sees it."""

from typing import Any

from .model import Model
from .objective import Array, Evaluation


class Region:
    """Bounds alone, of which a plain `Model` takes care. `constraints.region` adds the rest."""

    #: Whether the set changes with the sample.
    sampled = False

    def entered(self, x: Array, n: int) -> Array:
        """A feasible point near `x`, which is within the bounds."""
        return x

    def settled(self, x: Array, n: int, evaluation: Evaluation) -> Evaluation:
        """The evaluation at a point that is about to get a model."""
        return evaluation

    def model(self, *fields: Any) -> Model:
        return Model(*fields)
