"""The routines that all models share. Each is compiled by numba, and only once something needs it."""

from collections.abc import Iterable
from contextlib import closing, suppress
from enum import Enum
from functools import cached_property
from importlib import import_module

from calib.engine.cache import can_store, compiled, is_cached
from calib.engine.machine_code import Module
from calib.errors import CalibError
from calib.runtime.host import can_start_python, is_worker
from calib.runtime.progress import stage
from calib.runtime.workers import WorkerDied, Workers

_COMPILING = "Compiling, for the first run only"


class Routine(Enum):
    """Each with its module and its function, from the slowest to compile."""

    LOOP = "loop", "loop"
    OPTIMISER = "levenberg_marquardt", "run_task"
    INTEGRATE_STIFF = "stiff", "integrate_stiff"
    DIFFERENTIATE = "finite_differences", "differentiate"
    MATCH_MOMENTS = "moment_matching", "match_moments"
    INTEGRATE = "stepper", "integrate"
    SIGMA_POINTS = "sigma_points", "sigma_points"
    OBJECTIVE = "objective", "evaluate"
    QUADRATURE = "quadrature", "quadrature"
    PREDICT_MIXTURES = "scale_mixture", "predict_mixtures"
    ADVANCE = "advance", "advance"
    MERGE_ORDINARY = "scale_mixture", "merge_ordinary"

    @cached_property
    def address(self) -> int:
        return compiled(self.name, self._module)

    @stage(_COMPILING)
    def _module(self) -> Module:
        import numba

        from calib.engine.numba_options import OPTIONS
        from calib.engine.numba_types import type_of

        if numba.config.DISABLE_JIT:
            raise CalibError(
                "calib runs its models as compiled code, which NUMBA_DISABLE_JIT forbids. Unset that variable"
            )
        module, name = self.value
        function = getattr(import_module(f"calib.engine.{module}"), name)
        *arguments, _ = function.__annotations__.values()
        made = numba.cfunc(numba.void(*map(type_of, arguments)), **OPTIONS)(function)
        return Module(made.inspect_llvm(), made.native_name)


FOR_A_SEARCH = (Routine.OPTIMISER, Routine.DIFFERENTIATE, Routine.OBJECTIVE)


def compile_on_all_cores(routines: Iterable[Routine]) -> None:
    """Put those that it lacks into the cache, side by side. Whatever this leaves is compiled where it is first used."""
    missing = {one for one in routines if not is_cached(one.name)}
    if len(missing) > 1 and not is_worker() and can_start_python() and can_store():
        with closing(Workers.of_their_own(len(missing))) as workers, suppress(WorkerDied):
            workers.map(_compile, [one for one in Routine if one in missing], _COMPILING)


def _compile(routine: Routine) -> None:
    assert routine.address
