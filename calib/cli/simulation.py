"""`calib simulate`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from calib.cli.display import paragraph, say, section
from calib.cli.options import DRIVING, READING, RUNNING, flag, option, with_options

_OPTIONS = {
    "set": option("P=V", "A parameter, an initial state (N0=100) or a noise term (sigma_obs_N=0.1).", many=True),
    "paper": option("KEY|FILE", "Take the values from this paper."),
    "scenario": option("NAME", "Which of the paper's runs (default: its first of this model)."),
    "begin": option("T", "The time of the initial state (default: 0, or the table's first).", "--from", kind=float),
    "until": option("T", "The last time (default: the scenario's, the table's, or 50).", "--to", "--until", kind=float),
    "every": option("T", "The time between rows (default 1).", kind=float),
    "noise": option("SD", "Counting error for every series.", kind=float),
    "process_noise": option("SD", "Process noise for every state.", kind=float),
    "data": option("FILE", "A table of covariates and removals."),
    **READING,
    **DRIVING,
    "seed": RUNNING["seed"],
    "dynamics": flag("--dynamics", "Describe the equilibria and cycles instead."),
    "out": option("FILE", "Write the CSV here, not to standard output."),
}


@with_options(_OPTIONS)
def simulate(
    model: Annotated[str | None, typer.Argument(help="A name or a TOML file; a paper's scenario has its own.")] = None,
    *,
    entries: dict[str, Any],
) -> None:
    """Write a trajectory, or a simulated census, as CSV."""
    from calib.data.loading import SIMULATED, load
    from calib.report.table import inert
    from calib.study.recipe import Simulation
    from calib.study.simulated import run_simulation
    from calib.study.storage import write_atomically

    plan = Simulation.checked(
        {"model": model} | {key: entries.pop(key) for key in Simulation.model_fields if key in entries}
    )
    if entries.pop("dynamics", False):
        return _describe(plan)
    out, seed, first = entries.pop("out", None), entries.pop("seed", 0), entries.pop("begin", None)
    if "data" in entries:
        reading = {key: entries.pop(key) for key in READING if key in entries}
        entries["data"] = rows = load(entries["data"], window=(-math.inf, math.inf), **reading)
        first = rows.index[0] if first is None else first
        plan = plan if plan.until is not None else plan.model_copy(update={"until": float(rows.index[-1])})
    table = run_simulation(plan, seed, first or 0.0, **entries)
    for kind in ("notes", "warnings"):
        for sentence in table.attrs[kind]:
            say(f"{kind[:-1]}: {sentence}")
    if table.attrs["noisy"]:
        table["source"] = SIMULATED
    text = table.rename(columns=inert).to_csv(float_format="%.12g", lineterminator="\n")
    if out:
        write_atomically(Path(out), text.encode())
    else:
        sys.stdout.write(text)


def _describe(plan: Any) -> None:
    from calib.behaviour.dynamics import dynamics
    from calib.report.tables import equilibria
    from calib.study.records import plain
    from calib.study.simulated import resolve

    model, values, span, _, notes = resolve(plan)
    found = dynamics(model, values, until=plan.until or span)
    for sentence in notes:
        say(f"note: {sentence}")
    paragraph(found.description)
    if len(found.equilibria):
        section("Equilibria", equilibria(plain({"equilibria": found.equilibria.to_dict("records")}), {}).as_text())
    for sentence in found.warnings:
        say(f"warning: {sentence}")
