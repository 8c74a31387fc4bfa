"""Running a recipe's or a command's simulation."""

from typing import Any

import numpy as np
import pandas as pd

from calib.design.timeline import MAX_STEPS
from calib.errors import InputError
from calib.models.definition import Definition
from calib.models.patterns import entry_for
from calib.models.registry import find_model
from calib.models.structure import noise_name
from calib.noise.families import DEFAULT_FAMILY, find_family
from calib.options import Options, Simulation
from calib.papers.paper import find_paper
from calib.prediction.simulation import simulate
from calib.runtime.progress import stage
from calib.support.wording import listed

_DEFAULT_SPAN = 50.0


def resolve(plan: Simulation) -> tuple[Definition, dict[str, float], float | None, float, list[str]]:
    """The model, its values, the scenario's length and spacing, and notes on their origin."""
    model = find_model(plan.model) if plan.model else None
    if plan.paper is None:
        if model is None or plan.scenario:
            raise InputError("a simulation needs a model, or a paper and one of its scenarios")
        return model, dict(plan.values), None, 1.0, []
    paper = find_paper(plan.paper)
    scenarios = paper.spec.scenarios
    fitting = [key for key, spec in scenarios.items() if not model or paper.models[spec.model].name == model.name]
    name = plan.scenario or next(iter(fitting), "")
    if not name or (paper.scenario(name) and name not in fitting):
        others = f" Its scenarios of that model: {', '.join(fitting)}." if fitting else ""
        raise InputError(f"{paper.key} has no such scenario of {model.name if model else 'any model'}.{others}")
    scenario = paper.scenario(name)
    notes = [f"Scenario {name} of {paper.key}{' (a run of our choosing)' if scenario.ours else ''}."]
    if ours := [key for key in paper.reconstructed(name) if key not in plan.values]:
        notes.append(f"The values of {listed(ours)} are our reconstruction: the paper gives none.")
    if paper.spec.animals_per_unit != 1:
        notes.append(f"As in the paper, numbers are in units of {paper.spec.animals_per_unit:g} animals.")
    values = paper.scenario_values(name) | plan.values
    return paper.models[scenario.model], values, scenario.until, scenario.every, notes


@stage("Simulating")
def run_simulation(plan: Simulation, seed: int, first: float = 0.0, **options: Any) -> pd.DataFrame:
    model, values, span, every, notes = resolve(plan)
    last = first + (span or _DEFAULT_SPAN) if plan.until is None else plan.until
    every = plan.every or options.get("step") or every
    if not (0 <= (last - first) / every <= MAX_STEPS and abs(first) < 1e15):
        raise InputError(f"from {first:g} to {last:g} every {every:g} must make between 0 and {MAX_STEPS:,} steps")
    times = np.round(first + every * np.arange(int((last - first) / every + 1e-9) + 1), 12)
    noisy = [state for state in model.states if state not in (*model.structure.copies, *model.structure.flows)]
    families = Options.checked({"family": options.get("family", {})}).family
    counted = [name for name in model.visible if find_family(entry_for(name, families) or DEFAULT_FAMILY).has_sigma]
    noise = {noise_name("obs", name): plan.noise for name in counted or model.visible if plan.noise}
    noise |= {noise_name("proc", name): plan.process_noise for name in noisy if plan.process_noise}
    table = simulate(model, noise | values, times, seed=seed, **options)
    if plan.columns:
        if stray := plan.columns.keys() - set(table.columns):
            raise InputError(f"columns: {model.name} has no state {stray.pop()}")
        table = table[list(plan.columns)].rename(columns=plan.columns)
    table.attrs["notes"] = notes
    if plan.paper:
        table.index.name = find_paper(plan.paper).spec.time_unit if plan.columns else "time"
        table.attrs["source"] += f", with the values of {find_paper(plan.paper).key}"
    return table
