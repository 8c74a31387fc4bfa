import os
import sys

# Set before NumPy is imported: idle BLAS threads would fight the other test processes for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ["CALIB_DEBUG"] = "1"

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a scratch file, and returns its path."""

    def write_file(content, name="counts.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, from a scratch folder."""
    import signal
    import subprocess
    import sys

    from calib.cli import main

    monkeypatch.chdir(tmp_path)

    def run_command(*words):
        monkeypatch.setattr(sys, "argv", ["calib", *map(str, words)])
        handler = signal.getsignal(signal.SIGINT)
        with pytest.raises(SystemExit) as ended:
            main()
        signal.signal(signal.SIGINT, handler)
        return subprocess.CompletedProcess(words, ended.value.code, *capsys.readouterr())

    return run_command


@pytest.fixture
def saved():
    """A fit as results.json holds it."""
    from calib.interface.fit import result_of
    from calib.study.fit_records import fit_record
    from calib.study.json_values import json_value

    return lambda fit: json_value(fit_record(result_of(fit), detailed=False))


@pytest.fixture
def in_a_terminal(run, monkeypatch):
    def shown(*words):
        monkeypatch.setenv("COLUMNS", "80")
        with monkeypatch.context() as patch:
            patch.setattr(type(sys.stdout), "isatty", lambda _: True)
            patch.setenv("TERM", "dumb")
            return run(*words)

    return shown
