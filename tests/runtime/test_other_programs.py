"""calib inside notebooks, R, QGIS and shell scripts. The counts are simulated."""

import ctypes
import errno
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from importlib import import_module

import loky
import numpy as np
import pandas as pd
import pytest

import calib
from calib.engine import cache
from calib.engine.routines import Routine, compile_on_all_cores
from calib.errors import CalibWarning
from calib.report.picture import Picture, render
from calib.runtime.workers import Workers
from calib.study import lock
from calib.study.folder import write_folder

posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

GROWTH = """
import settings
CULL = 0.0
def growth(N, r):
    return N * 2.718281828459045 ** (r - CULL - settings.CULL)
"""


def test_workers_fit_a_function_as_it_stands(write, tmp_path, monkeypatch):
    write(GROWTH, "own_growth.py"), write("CULL = 0.0", "settings.py")
    monkeypatch.syspath_prepend(tmp_path)
    loky.get_reusable_executor(2).shutdown()  # so that the workers have that path
    module, steps = import_module("own_growth"), np.random.default_rng(0).normal(0.2, 0.03, (6, 12))
    counts = pd.DataFrame(10 * np.exp(steps.cumsum(axis=1)), columns=range(2000, 2012))
    table = counts.stack().rename_axis(["site", "year"]).rename("count").reset_index()
    model = calib.Model.from_function(module.growth, kind="map")

    def fits():
        return calib.compare(table, model, by="site", error="process", jobs=np.int64(2), profile=False)

    for module.CULL in (0.0, 0.2):
        found = [fit.values["r"] for fit in fits().fits.values()]
        assert found == pytest.approx(steps[:, 1:].mean(axis=1) + module.CULL, abs=1e-4)
    module.settings.CULL = 0.1  # which a worker imports afresh
    assert fits().table["reason"].str.contains("other values in another process").all()


def command(*words, environment=(), **streams):
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | streams
    environment = os.environ | {"CALIB_DEBUG": ""} | dict(environment)
    return subprocess.run([sys.executable, "-m", "calib", *map(str, words)], env=environment, text=True, **streams)


def test_a_notebooks_backend_is_not_inherited(tmp_path):
    done = command("trend", "hudson_bay", "--out", tmp_path / "a.svg", environment={"MPLBACKEND": "no_such_inline"})
    assert done.returncode == 0, done.stderr
    assert b"<svg" in (tmp_path / "a.svg").read_bytes()


@posix
def test_an_output_that_cannot_be_written_gets_one_line():
    with open("/dev/full", "w") as full:
        done = command("--help", stdout=full)
    assert (done.returncode, done.stderr) == (1, "error: cannot write to standard output: No space left on device\n")
    done = command("--version", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr.count("\n"), "output is closed" in done.stderr) == (1, 1, True)


def test_forbidding_the_compiler_gets_one_line(tmp_path):
    environment = {"NUMBA_DISABLE_JIT": "1", "CALIB_CACHE_DIR": str(tmp_path)}
    done = command("fit", "hudson_bay", "ricker", "--prey", "hare", environment=environment)
    assert (done.returncode, done.stderr.count("\n"), "NUMBA_DISABLE_JIT" in done.stderr) == (1, 1, True)


@posix
@pytest.mark.parametrize("is_older_than_python", [False, True])
def test_a_handler_that_was_set_in_c_stays(is_older_than_python, tmp_path, monkeypatch):
    library, caught = ctypes.CDLL(None), []
    handler, own = ctypes.CFUNCTYPE(None, ctypes.c_int)(caught.append), signal.getsignal(signal.SIGINT)
    if is_older_than_python:
        monkeypatch.setattr(signal, "getsignal", lambda _: None)
    library.signal(signal.SIGINT, handler)
    try:
        write_folder(tmp_path, {"a.csv": b"a"})
        getattr(library, "raise")(signal.SIGINT)
    except KeyboardInterrupt:
        pass
    finally:
        signal.signal(signal.SIGINT, own)
    assert caught == [signal.SIGINT]


def test_two_threads_that_draw_leave_the_users_settings():
    import matplotlib

    def drawing(seconds):
        picture = Picture("", "", "", lambda figure: time.sleep(seconds))
        return threading.Thread(target=render, args=[picture])

    size, threads = matplotlib.rcParams["font.size"], [drawing(0.2), drawing(0.5)]
    with warnings.catch_warnings(record=True, action="always") as heard:
        for thread in threads:
            thread.start()
            time.sleep(0.05)
        for thread in threads:
            thread.join()
        warnings.warn("the user's own", stacklevel=1)
    assert [str(one.message) for one in heard][-1:] == ["the user's own"]
    assert matplotlib.rcParams["font.size"] == size


@posix
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_written_with_a_warning(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(CalibWarning, match="has no locks"):
        write_folder(tmp_path, {"a.csv": b"a"})
    assert (tmp_path / "a.csv").read_bytes() == b"a"


def test_the_wait_for_another_run_ends_and_the_results_are_kept(tmp_path, monkeypatch):
    from filelock import FileLock

    monkeypatch.setattr(lock, "_QUIET", 0.01), monkeypatch.setattr(lock, "_PATIENCE", 0.01)
    (folder := tmp_path / "out").mkdir()
    with (
        FileLock(folder / lock.LOCK),
        pytest.warns(CalibWarning, match="Waiting up to"),
        pytest.raises(calib.InputError, match=r"still writing.*The results are in"),
    ):
        write_folder(folder, {"results.json": b"{}"})
    assert (tmp_path / "out.new-1" / "results.json").read_bytes() == b"{}"


def test_a_host_program_is_never_started_in_place_of_python(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "qgis"))
    monkeypatch.setenv("CALIB_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("the host was started"))
    monkeypatch.setattr(cache, "_addresses", {})
    compile_on_all_cores(Routine)
    assert not cache.is_cached(Routine.LOOP.name)
    with pytest.warns(CalibWarning, match="is not Python"):
        assert set(Workers(2).map(lambda _: os.getpid(), range(8), "")) == {os.getpid()}
