"""The ways in which a run ends."""

from enum import IntEnum


class InputError(ValueError):
    """An argument, or something that the user's function returned, cannot be used."""


class Status(IntEnum):
    """Why a run stopped. Only `CONVERGED` is a success."""

    CONVERGED = 0
    ITERATION_LIMIT = 1
    STALLED = 2
    SAMPLE_LIMIT = 3
    CALLBACK = 99  # the number that SciPy gives it

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "Converged.",
    Status.ITERATION_LIMIT: "Stopped at the iteration limit before converging; raise maxiter.",
    Status.STALLED: (
        "Stopped before converging: steps have become too small to change x. Either the "
        "derivatives are wrong, or the tolerance is below the function's round-off."
    ),
    Status.SAMPLE_LIMIT: (
        "The largest sample is solved, but its error is above the tolerance; raise max_samples."
    ),
    Status.CALLBACK: "Stopped by the callback.",
}


class Halt(Exception):
    """Raised anywhere inside a run to end it at the current point."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status
