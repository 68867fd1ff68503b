"""Turns the final state of a run into SciPy's result type."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .objective import Array
from .state import State
from .status import Status


def build_result(state: State, status: Status, **fields: Any) -> OptimizeResult:
    import pandas as pd  # not at the top: importing the toolkit loads NumPy and SciPy only

    nit, message = len(state.history), " ".join([status.message, *state.remarks])
    if state.last_fault is not None:
        message += f" A step was rejected because {state.last_fault}."
    result = OptimizeResult(
        x=state.model.x,
        fun=state.model.value,
        jac=state.model.gradient,
        nit=nit,
        success=status is Status.CONVERGED,
        status=status,
        message=message,
        history=pd.DataFrame(state.history, index=pd.RangeIndex(1, nit + 1, name="iteration")),
    )
    result.update(fields)
    return result


def unstarted(x: Array, value: float, status: Status, remark: str, **fields: Any) -> OptimizeResult:
    """Of a run that found no point to make a model at."""
    import pandas as pd

    return OptimizeResult(
        x=x,
        fun=value,
        jac=np.full_like(x, np.nan),
        nit=0,
        success=False,
        status=status,
        message=f"{status.message} {remark}".rstrip(),
        history=pd.DataFrame(),
        **fields,
    )
