"""Each test runs real processes, with a cache of its own. They compile a kernel or the smallest routines only."""

import os
import subprocess
import sys

import loky
import pytest

KERNEL = """
import numpy as np
from calib.behaviour.field import equations_at
from calib.models.definition import Definition
model = Definition.of({"name": "m", "equations": {"N": "r*N^2"}})
print(equations_at(model, np.array([[0.5]]), np.array([[4.0]]))[0][0, 0])
"""
ROUTINES = """
import sys
from calib.engine.cache import is_cached
from calib.engine.routines import Routine, compile_on_all_cores
compile_on_all_cores(wanted := [Routine.ADVANCE, Routine.MERGE_ORDINARY])
assert all(one.address for one in wanted)
print(*[one.name for one in Routine if is_cached(one.name)], "numba" in sys.modules)
"""


def results(folder, processes=1, before="", script=KERNEL):
    command, environment = [sys.executable, "-c", before + script], os.environ | {"CALIB_CACHE_DIR": str(folder)}
    started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(processes)]
    return [process.communicate()[0].strip() for process in started]


def test_a_shared_cache_then_a_corrupt_one(tmp_path):
    assert results(tmp_path, 3) == ["8.0"] * 3
    assert results(tmp_path, before="import sys; sys.modules['sympy'] = None") == ["8.0"]
    (code,) = filter(os.path.isfile, tmp_path.rglob("*"))
    sound = code.read_bytes()
    for damaged in (sound[:100] + bytes(len(sound) // 2) + sound[100 + len(sound) // 2 :], b"damaged", b""):
        code.write_bytes(damaged)
        assert results(tmp_path) == ["8.0"]
        assert code.read_bytes() == sound


def test_a_cache_that_cannot_be_written(tmp_path):
    # Permissions do not bind root, but nobody can make a folder inside a file.
    (tmp_path / "file").touch()
    assert results(tmp_path / "file" / "cache") == ["8.0"]
    assert results(tmp_path / "file" / "cache", script=ROUTINES) == ["ADVANCE MERGE_ORDINARY True"]


def test_code_for_another_processor_is_not_taken(tmp_path):
    other = "from calib.engine import machine_code as m; own = m.processor(); m.processor = lambda: (own[0], '', '')"
    assert results(tmp_path) == results(tmp_path, before=other) == ["8.0"]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(loky.cpu_count() < 2, reason="one core compiles in its own process")
def test_other_processes_compile_what_is_asked_for_and_no_more(tmp_path):
    assert results(tmp_path, script=ROUTINES) == ["ADVANCE MERGE_ORDINARY False"]


def test_a_numba_whose_private_modules_have_moved(tmp_path):
    moved = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))\n"
    script = moved + "from calib.engine.routines import Routine; print(Routine.ADVANCE.address > 0)"
    assert results(tmp_path, before="import numba.core.codegen as c; del c.JITCodeLibrary\n", script=script) == ["True"]
    assert results(tmp_path, before="import sys; sys.modules['numba'] = None\n", script=script[len(moved) :]) == [
        "True"
    ]
