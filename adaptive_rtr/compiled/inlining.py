"""A compiler for stages, which makes no machine code of them: they only ever run inlined.

Numba would optimize and assemble each with all that it calls, at every level of nesting. This
overrides two of its private methods, and steps aside in a release that lacks them.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _StageLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        pairs = zip(self._final_module.functions, self._for_callers.functions, strict=True)
        for own, copy in pairs:
            if not own.is_declaration:
                own.linkage, copy.linkage = Linkage.available_externally, Linkage.linkonce_odr

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


class StageCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        hooks = ("_optimize_final_module", "_get_module_for_linking", "_ensure_finalized")
        if all(hasattr(JITCodeLibrary, name) for name in hooks):
            library = _StageLibrary(target.codegen(), "stage")
        super().__init__(typing, target, library, *rest)
