"""`hess_inv`, over the variables that no bound holds."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..core.model import LARGEST_FACTORIZED, Model
from ..core.objective import Array
from ..core.secant import LowRank
from ..core.subproblems.quadratic import Operator, Quadratic, embed

RESIDUAL = 1e-10


def inverse_hessian(model: Model) -> "Array | Inverse":
    if isinstance(model.hessian, np.ndarray) and model.x.size <= LARGEST_FACTORIZED:
        with np.errstate(all="ignore"):
            return model.solve(np.eye(model.x.size))
    return Inverse(model)


class Inverse(LinearOperator):
    """As SciPy's L-BFGS-B gives it: an operator, with `todense`."""

    def __init__(self, model: Model) -> None:
        super().__init__(float, 2 * model.x.shape)
        self._hessian, self._free = model.hessian, model.free

    def todense(self) -> Array:
        return self @ np.eye(self.shape[0])

    def _matvec(self, vector: Array) -> Array:
        vector, free = np.ravel(vector).astype(float), self._free
        if self._hessian is None:
            raise ValueError("hess_inv calls the Hessian's function, which a copy does not keep")
        if isinstance(self._hessian, LowRank):
            return self._hessian.solve(vector, free)
        right, hessian = Quadratic(vector, self._hessian).on_face(free)
        face = LinearOperator(2 * right.shape, lambda v: np.array(hessian @ v), dtype=float)
        return embed(cg(face, right, rtol=RESIDUAL)[0], free)

    def _adjoint(self) -> "Inverse":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A result can be pickled even where the user's functions cannot."""
        state: Any = super().__getstate__()
        return state | ({"_hessian": None} if isinstance(self._hessian, Operator) else {})
