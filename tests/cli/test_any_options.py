"""Whatever is typed gives a result or an error of one line, on any system."""

import io
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import calib
from calib.engine.cache import cache_folder
from calib.engine.routines import Routine
from calib.runtime import workers
from calib.support import wording

TABLE = "year,elk,snow,taken\n" + "".join(
    f"{2000 + i},{90 + 7 * i + i % 3 * 9},{i * 7 % 5},{i % 4}\n" for i in range(12)
)
ODD = ["0", "-1", "0.5", "1e308", "1e-320", "nan", "inf", "x", "", "99999999999999999999"]


def flag(name, *usual, forms=("{}",)):
    values = [*usual, *usual, *(form.format(value) for form in forms for value in ODD)]
    return st.one_of(st.sampled_from(usual), st.sampled_from(values)).map(lambda value: f"--{name}={value}")


FITTING = [
    *(flag(name, "2003", "2009") for name in ("from", "to", "hindcast-from")),
    *(flag(name, "3") for name in ("steps", "burn", "forecast", "test", "seed")),
    flag("step", "1"),
    flag("forecast-from", "latest"),
    flag("fix", "r=0.1", "N0=K", forms=("r={}", "sigma_*={}", "N0={}")),
    flag("start", "K=100", forms=("K={}",)),
    flag("bound", "r=0:1", forms=("r={}:", "K=:{}")),
    flag("prior", "r=normal(0,1)", forms=("r=normal({},1)", "r=gamma(1,{})")),
    flag("threshold", "elk=50", forms=("elk={}",)),
    flag("future", "taken=3", forms=("taken={}", "{}")),
    *(flag(name, "N=taken", "N=snow") for name in ("remove", "add", "se", "effort")),
    flag("covariate", "r=snow", forms=("r=snow:lag={}",)),
    flag("family", "poisson", "normal"),
    flag("fill", "zero"),
    flag("by", "taken"),
]
SIMULATING = [
    *(flag(name, "3") for name in ("to", "from", "every", "noise", "process-noise", "seed", "step")),
    flag("set", "r=1", forms=("df_proc={}", "sigma_obs_N={}")),
    flag("family", "poisson"),
    st.just("--dynamics"),
]


def check(done):
    assert done.returncode in (0, 1, 2)
    errors = [
        line
        for line in done.stderr.splitlines()
        if not line.startswith(("note:", "warning:", "  calib", "Nothing", "Wrote"))
    ]
    assert [line[:6] for line in errors] == ["error:"] * bool(done.returncode)


@settings(phases=[Phase.explicit, Phase.generate], max_examples=int(os.environ.get("EXAMPLES", 60)))
@given(st.lists(st.one_of(FITTING), max_size=3), st.booleans())
@example(["--steps=100000000"], False)
@example(["--burn=1000000000"], False)
@example(["--forecast=1e308"], False)
def test_fit(run, write, flags, forecasts):
    more = ["--forecast=2", "--steps=2", "--burn=2"] * forecasts
    check(
        run(
            "fit", write(TABLE), "ricker", "--prey=elk", "--error=observation", "--jobs=1", "--no-report", *more, *flags
        )
    )


@settings(phases=[Phase.explicit, Phase.generate], max_examples=int(os.environ.get("EXAMPLES", 60)))
@given(st.sampled_from(["logistic", "ricker"]), st.lists(st.one_of(SIMULATING), max_size=3))
def test_simulate(run, model, flags):
    check(run("simulate", model, "--set=r=1", "--set=K=9", "--set=N0=2", *flags))


@pytest.mark.filterwarnings("always::RuntimeWarning")
def test_a_fault_of_calibs_own_is_one_line_too(run, monkeypatch):
    monkeypatch.delenv("CALIB_DEBUG")
    monkeypatch.setattr("calib.design.build.read_census", lambda *_: np.log(np.zeros(1))[3])
    done = run("inspect", "hudson_bay")
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)


def test_a_long_chain_is_thinned():
    fit = calib.fit("hudson_bay", "exponential", error="process", profile=False, fix={"N0": 30, "sigma_proc_N": 0.5})
    assert len(fit.sample(steps=1002, burn=0, walkers=8, check_priors=False).draws) == 4 * 8 * 501


def test_a_control_character_does_not_break_a_figure(run, write, tmp_path):
    assert run("trend", write(TABLE.replace("elk", "e\x01l\x08k")), "--out", "trend.svg").returncode == 0
    assert ElementTree.parse(tmp_path / "trend.svg").getroot().tag.endswith("svg")


def test_a_narrow_console_loses_no_label(run, write, monkeypatch):
    path = write(TABLE.replace("elk", "лось"))
    for more, expected in (([], rb"\u043b\u043e"), (["--csv"], "year,лось".encode())):
        monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        run("inspect", path, *more)
        console.flush()
        assert expected in console.buffer.getvalue()


def test_no_file_is_read_in_the_systems_own_encoding(tmp_path):
    strict = "import warnings; warnings.filterwarnings('error', category=EncodingWarning, module='calib')"
    command = [sys.executable, "-X", "warn_default_encoding", "-c", f"{strict}; from calib.cli import main; main()"]
    words = ["fit", "hudson_bay", "exponential", "--error", "process", "--jobs", "1", "--out", tmp_path]
    assert subprocess.run([*command, *words], capture_output=True).returncode == 0


def test_integers_of_32_bits(monkeypatch):
    def fitted():
        return calib.fit("hudson_bay", "lotka_volterra", error="state-space", window=(1901, 1919)).parameters["upper"]

    expected, arange = fitted(), np.arange
    monkeypatch.setattr(
        np, "arange", lambda *a, **k: x.astype(np.int32) if (x := arange(*a, **k)).dtype == np.int64 and not k else x
    )
    np.testing.assert_allclose(fitted(), expected)


def test_cached_paths_leave_room_for_a_windows_home():
    assert Routine.ADVANCE.address
    assert max(len(str(path.relative_to(cache_folder().parent))) for path in cache_folder().rglob("*")) < 170


def test_windows_limits_the_processes_and_quotes_its_own_way(monkeypatch):
    import loky  # noqa: F401

    with monkeypatch.context() as patch:
        patch.setattr(workers.sys, "platform", "win32")
        patch.setattr(wording.os, "name", "nt")
        found = workers._LocalPool(500).size, wording.command_of(["fit", r"C:\my data.csv", "--by", "site"])
    assert found == (60, r'calib fit "C:\my data.csv" --by site')
