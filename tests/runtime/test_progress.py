import os
import subprocess
import sys

import pytest

from calib.runtime.progress import stage, with_progress

# The work goes on until it is told to end, so nothing here depends on how fast the machine is.
WORK = """
import sys
from calib.runtime.progress import stage, with_progress
with stage("Preparing"):
    for number in with_progress(range(7), "Fitting", 7):
        if number == 3:
            sys.stdin.readline()
print("done")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_sees_the_stage_and_its_steps_and_the_output_stays_clean():
    import select

    ours, theirs = os.openpty()
    env, pipe, shown = os.environ | {"TERM": "xterm", "COLUMNS": "80"}, subprocess.PIPE, b""
    with subprocess.Popen([sys.executable, "-c", WORK], stdin=pipe, stdout=pipe, stderr=theirs, env=env) as work:
        while b"3 of 7" not in shown and select.select([ours], [], [], 60)[0]:
            shown += os.read(ours, 4096)
        printed, _ = work.communicate(b"\n")
    os.close(ours)
    os.close(theirs)
    assert b"Fitting" in shown and b"3 of 7" in shown
    assert printed == b"done\n"


def test_nothing_is_written_elsewhere_and_steps_are_still_counted(capsys):
    with stage("Fitting", 3) as own:
        for _ in with_progress("abc", "Reading", 3):
            own.done += 1
    assert own.done == 3
    assert capsys.readouterr() == ("", "")


def test_every_long_part_of_a_command_is_in_a_stage(run, monkeypatch):
    import calib.runtime.progress as progress
    from calib.fitting.batch import Batch
    from calib.report import page

    class Unseen:
        def __init__(self):
            self.stages = []

        def close(self):
            pass

    def watched(function):
        def call(*arguments, **options):
            seen.add(tuple(one.description for display in progress._displays for one in display.stages))
            return function(*arguments, **options)

        return call

    seen = set()
    monkeypatch.setattr(progress, "_Display", Unseen)
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True)
    monkeypatch.setattr(Batch, "run_task", watched(Batch.run_task))
    monkeypatch.setattr(page, "render", watched(page.render))
    words = "compare yellowstone gompertz --prey bison --test 19 --hindcast --forecast 2 --jobs 1 --out results"
    assert run(*words.split()).returncode == 0
    assert () not in seen
    names = {name for own in seen for name in own}
    assert {"Fitting", "Profiling", "Testing against “no change”", "Hindcasting", "Drawing"} <= names
