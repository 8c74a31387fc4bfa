"""The options under which numba turns the routines into LLVM's text. They only save time."""

from typing import Any

import numba

_NEWEST_TESTED = (0, 68)


def _shortcuts() -> dict[str, Any]:
    """Undocumented options, without which compiling takes three times as long."""
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    class Unloaded:
        def set_env(self, name: str, environment: object) -> None:
            pass

    class TextOnly(JITCodeLibrary):
        """numba would optimise and load each function, and again inside each caller. `machine_code` does it once."""

        codegen = Unloaded()

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

    class Pipeline(Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = TextOnly(self.state.targetctx.codegen(), function.__name__)
            return super().compile_extra(function)

    return {"pipeline_class": Pipeline, "_nrt": False, "no_cpython_wrapper": True, "no_rewrites": True}


OPTIONS = {"error_model": "numpy"} | (_shortcuts() if numba.version_info.short <= _NEWEST_TESTED else {})
