"""LLVM's text to object code for this processor, and object code to a function that can be called."""

import re
import threading
from functools import cache
from typing import NamedTuple

from llvmlite import binding as llvm

_ALWAYS_PRESENT = re.compile(r"llvm\..*|erfc|exp|log|log1p|pow|sqrt")
_lock = threading.Lock()


class Module(NamedTuple):
    text: str
    entry: str  # the name of the one function that is called from outside
    is_straight: bool = False  # whether it is straight-line code, which needs no optimising


@cache
def processor() -> tuple[str, str, str]:
    """The system, the processor's name and its features. Object code serves wherever all three are the same."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _new_machine() -> llvm.TargetMachine:
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    # These are numba's settings, which its own just-in-time compiler has proved on each system.
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 2, relocation, "jitdefault", jit=True)


@cache
def _linker() -> llvm.ExecutionEngine:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _new_machine())


def object_code(source: Module, name: str) -> tuple[bytes, bool]:
    """The code of a module's entry under a new `name`, and whether it calls the C library at most."""
    with _lock:
        module, machine = llvm.parse_assembly(source.text), _new_machine()
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        for symbol in (*module.functions, *module.global_variables):
            if not symbol.is_declaration:
                symbol.linkage = "external" if symbol.name == source.entry else "internal"
        module.get_function(source.entry).name = name
        if (
            not source.is_straight
        ):  # which also finds that nothing raises an exception, and drops numba's calls to Python
            options = llvm.create_pipeline_tuning_options(2)
            options.loop_vectorization, options.loop_unrolling = True, False
            passes = llvm.create_pass_builder(machine, options)
            passes.getModulePassManager().run(module, passes)
        outside = [symbol.name for symbol in (*module.functions, *module.global_variables) if symbol.is_declaration]
        return machine.emit_object(module), all(map(_ALWAYS_PRESENT.fullmatch, outside))


def linked(code: bytes, name: str) -> int:
    """The address of the named function in this object code, which then stays loaded."""
    with _lock:
        _linker().add_object_file(llvm.ObjectFileRef.from_data(code))
        _linker().finalize_object()
        return _linker().get_function_address(name)
