"""What stopped a trace, in the user's terms, and what to write instead."""

import traceback
from types import FrameType

from ..graph.nodes import GraphTooLarge
from .recorder import NotTraceable

#: For some of the distributions of `scipy.stats`, the traceable functions that do their work.
_REPLACEMENTS = {
    "norm": "densities.normal(y, mean, sd) for logpdf, and special.ndtr or log_ndtr for cdf",
    "poisson": "densities.poisson(y, mean)",
    "nbinom": "densities.negative_binomial(y, mean, size)",
    "binom": "densities.binomial(y, trials, log_odds)",
    "bernoulli": "densities.binomial(y, 1, log_odds)",
    "logistic": "special.expit or log_expit for its cdf",
}


def explained(error: BaseException) -> str:
    """Return the cause of a failed trace, with any advice."""
    if isinstance(error, GraphTooLarge):
        return f"{error}; compute what does not depend on the parameters in the table beforehand"
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    for frame in frames:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("scipy.stats"):
            return _of_distribution(frame)
        if module.startswith(("numpy", "scipy", "pandas")) and "mixins" not in module:
            name = frame.f_code.co_name
            advice = "; write np.logaddexp.reduce(np.stack(terms))" * (name == "logsumexp")
            return f"it calls {module.partition('.')[0]}'s {name}{_line(error)}{advice}"
    if isinstance(error, NotTraceable):
        advice = f"; {error.advice}" if error.advice else ""
        return f"it uses {error.operation}{_line(error)}{advice}"
    return f"with symbolic arguments it raised {error!r}{_line(error)}"


def _of_distribution(frame: FrameType) -> str:
    distribution = frame.f_locals.get("self")
    name = getattr(getattr(distribution, "dist", distribution), "name", None)
    advice = _REPLACEMENTS.get(str(name), "its formula with NumPy and scipy.special")
    return (
        f"it calls {'.'.join(filter(None, ['stats', name, frame.f_code.co_name]))}; write {advice}"
    )


def _line(error: BaseException) -> str:
    """Where the user's own code was, as its function and line."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("adaptive_rtr", "numpy", "scipy", "pandas", "functools"):
            place = f" (in {frame.f_code.co_name}, line {line})"
    return place
