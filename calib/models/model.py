"""A population model as data."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from calib._files import toml_entries
from calib.models.function import PythonEquations
from calib.models.parser import NAME
from calib.models.schema import ModelSpec
from calib.models.structure import analyse, initial_name, noise_name


class Model:
    """Differential or difference equations, with what is known about their parameters.

    The arguments are the keys of a model file:

        Model("logistic", {"N": "r*N*(1 - N/K)"}, parameters={"K": {"bounds": [10, 1e4]}})
    """

    def __init__(self, name: str, equations: Mapping[str, str], kind: str = "ode", **details: Any) -> None:
        self._spec = ModelSpec.checked({"name": name, "equations": equations, "kind": kind, **details})
        self._structure = analyse(self._spec)
        self._function: PythonEquations | None = None
        self._text = self._spec.model_dump_json()

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Model:
        """Read a TOML model file. Its name defaults to the file's."""
        with toml_entries(Path(path)) as entries:
            return cls(**{"name": Path(path).stem, "equations": {}, **entries})

    @classmethod
    def from_function(
        cls, function: Callable[..., Any], states: Sequence[str] | None = None, kind: str = "ode", **details: Any
    ) -> Model:
        """A model whose equations are a Python function, for what a model file cannot say.

        The function's arguments are matched by name: the `states` (by default `N` and `P`, where it has them), `t`,
        any `covariates`, and the rest are parameters, with their defaults as starts. It returns each state's rate of
        change, or for `kind="map"` its next value, in the order of `states`. Other keys are those of a model file.
        """
        equations = PythonEquations(function, states)
        parameters = {name: {"start": start} for name, start in equations.defaults.items()}
        for name, given in details.pop("parameters", {}).items():
            parameters[name] = {**parameters.get(name, {}), **given}
        name = details.pop("name", getattr(function, "__name__", "function"))
        # A stand-in equation that names every argument lets the usual analysis sort them.
        model = cls(name, dict.fromkeys(equations.states, "*".join(equations.arguments)), kind, **details)
        model._function = equations
        declared = {name: spec for name, spec in parameters.items() if name not in ("t", *model._spec.covariates)}
        return model._revised(parameters=declared)

    @property
    def name(self) -> str:
        return self._spec.name

    @property
    def kind(self) -> str:
        return self._spec.kind

    @property
    def states(self) -> tuple[str, ...]:
        return self._structure.states

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the model's own parameters, without initial states and noise."""
        return self._structure.parameters

    @property
    def equations(self) -> dict[str, str]:
        if self._function:
            return dict.fromkeys(self.states, f"{self.name}({', '.join(self._function.arguments)})")
        return dict(self._spec.equations)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._text, self._function) == (other._text, other._function)

    def __hash__(self) -> int:
        return hash(self._text)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {'; '.join(self._equation_lines())}>"

    def _equation_lines(self) -> list[str]:
        spec = self._spec
        suffix = {"ode": "'", "map": "[t+1]", "curve": ""}[spec.kind]
        lines = [f"{name}{suffix} = {text}" for name, text in self.equations.items()]
        return lines + [f"{name} = {text}" for name, text in (spec.expressions | spec.observables).items()]

    @property
    def _roles(self) -> dict[str, str]:
        """The state or observable that stands for "prey" and for "predator", where there is one."""
        spec, countable = self._spec, self._structure.countable
        outputs = list(self._structure.observables) or countable
        prey = spec.prey or ("N" if "N" in countable and spec.predator != "N" else None)
        predator = spec.predator or ("P" if "P" in countable and prey != "P" else None)
        if not prey and not predator and len(outputs) == 1:
            prey = outputs[0]
        return {role: target for role, target in (("prey", prey), ("predator", predator)) if target}

    def _revised(self, **changes: Any) -> Model:
        model = Model(**{**self._spec.model_dump(), **changes})
        model._function = self._function
        return model

    def _repeated(self, states: Sequence[str]) -> Model:
        """An `each_series` model written out: an independent copy, with its own parameters, for each state."""
        (template,) = self.states
        equations = {}
        parameters: dict[str, Any] = {}
        for state in states:
            renamed = {name: f"{name}_{state}" if len(states) > 1 else name for name in self.parameters}
            renamed |= {template: state, initial_name(template): initial_name(state)}
            renamed |= {noise_name(source, template): noise_name(source, state) for source in ("obs", "proc")}
            equations[state] = _renamed(self._spec.equations[template], renamed)
            parameters |= {renamed[name]: spec for name, spec in self._spec.parameters.items()}
        return self._revised(equations=equations, parameters=parameters, each_series=False, prey=None, predator=None)


def _renamed(text: str, names: Mapping[str, str]) -> str:
    def replace(match: Any) -> str:
        inside_number = match.start() > 0 and text[match.start() - 1] in "0123456789."  # the e of 1e-3
        return match.group() if inside_number else names.get(match.group(), match.group())

    return NAME.sub(replace, text)
