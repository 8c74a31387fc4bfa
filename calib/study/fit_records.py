"""One fit as plain data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

import contourpy
import numpy as np
import pandas as pd

from calib._types import Array, Record
from calib.behaviour.field import equations_at
from calib.fitting.result import Estimate
from calib.likelihood.fitted import curve_band, noise_free_curve, smoothed_states
from calib.models.syntax import evaluate
from calib.prediction.hindcast import scores
from calib.selection.candidates import Failure
from calib.uncertainty.cutoffs import critical_drop
from calib.uncertainty.derived import average_covariates
from calib.uncertainty.sampling.posterior import Posterior

_NUMBERS = ("log_likelihood", "k", "n", "aic", "aicc", "bic")
_SAVED_DRAWS = 1000
_TRACE_POINTS = 60
_GRID = 90


def failure_record(failure: Failure) -> Record:
    record = asdict(failure) | dict.fromkeys([*_NUMBERS, "delta_aicc", "weight", "posterior", "hindcast"])
    return record | {"parameters": {}, "reported": [], "flags": [], "warnings": [], "leading": False, "null": False}


def fit_record(fit: Estimate, detailed: bool) -> Record:
    """`detailed` adds what the figures need."""
    case, spec = fit._case, fit._case.model.spec
    parameters = fit.parameters.to_dict("index")
    for entry in parameters.values():
        entry |= {
            end: None for end, word in (("lower", "below"), ("upper", "above")) if f"open {word}" in entry["flags"]
        }
    record: Record = {
        "model": fit._case.model.name,
        "label": fit.label,
        "error": fit.error,
        "status": "ok",
        "reason": "",
    }
    record |= {name: getattr(fit, name) for name in _NUMBERS}
    record |= {
        "family": case.settings.family,
        "columns": case.counts.columns,
        "description": spec.description,
        "kind": spec.kind,
        "equations": fit._case.model.equations,
        "expressions": spec.expressions | spec.observables,
        "is_function": fit._case.model.function is not None,
        "starts": {"tried": fit._optimum.starts, "reached": fit._optimum.hits},
        "flags": fit.flags,
        "warnings": list(fit._cautions.sentences),
        "parameters": parameters,
        "profile_drop": critical_drop(case) if fit._profiles else None,
        "residual_checks": {name: asdict(check) for name, check in fit._checks.items()},
        "reported": [],
        "posterior": fit._posterior and _posterior_record(fit._posterior),
        "hindcast": hindcast_record(fit._hindcast),
        "forecast": _forecast_record(fit),
        "details": _details(fit) if detailed else None,
    }
    later = [*(record["details"]["dynamics"]["warnings"] if detailed and case.model.states else ())]
    record["later_warnings"] = later + (fit._forecast.warnings if fit._forecast else [])
    record["warnings"] += [*record["later_warnings"], *(fit._posterior.warnings if fit._posterior else ())]
    return record


def rounded(values: Array | pd.Series | pd.Index) -> list[float]:
    """Figures need no more than six digits, and the file stays readable."""
    return [float(f"{value:.6g}") for value in np.asarray(values, dtype=float).tolist()]


def columns_of(table: pd.DataFrame) -> Record:
    """A table indexed by time. Times keep their digits: they may be years with days in the decimals."""
    return {"time": table.index.to_numpy(float).round(9), "values": {name: rounded(table[name]) for name in table}}


def hindcast_record(predictions: pd.DataFrame | None) -> Record | None:
    """By state, the scores one step ahead, and under `three_steps` those three ahead."""
    if predictions is None:
        return None
    table = scores(predictions).to_dict("index")
    nothing = {"rmse_ratio": None, "coverage": None, "n": 0, "failed": 0}
    return {
        state: table.get((state, 1), nothing)
        | {"three_steps": table.get((state, 3), nothing), "first": own["time"].min()}
        for state, own in predictions.groupby("state", sort=False)
    }


def measured_checks(fits: Sequence[Estimate]) -> list[Record]:
    """The dataset's measured columns against what the best fit of each check's model predicts at the counts."""
    records = []
    census = fits[0]._case.census if fits else None
    for check in census.dataset.checks if census and census.dataset else ():
        usable = [
            fit
            for fit in fits
            if fit.label == check.model and set(fit._case.model.states) <= set(fit._case.counts.columns)
        ]
        if not usable or census is None or check.column not in census.whole:
            continue
        fit = usable[0]
        table = pd.DataFrame(
            {state: census.counts(column, gaps=True) for state, column in fit._case.counts.columns.items()}
        )
        tree = fit._case.model.revised(observables={"checked": check.expression}).structure.observables["checked"]
        measured = check.factor * census.numbers(check.column).reindex(table.index)
        both = pd.DataFrame({"fitted": evaluate(tree, {**fit.values, **table}), "measured": measured}).dropna()
        if len(both) >= 3:
            summary = {"means": both.mean().to_dict(), "correlation": both["fitted"].corr(both["measured"])}
            records.append(check.model_dump() | {"error": fit.error} | summary | columns_of(both))
    return records


def _details(fit: Estimate) -> Record:
    case, values = fit._case, fit.values
    curve, predictions = noise_free_curve(case, values), fit.predictions
    details: Record = {
        "curve": columns_of(curve),
        "predictions": {
            name: columns_of(own.drop(columns="state").set_index("time")) for name, own in predictions.groupby("state")
        },
        "profiles": {
            name: {"values": rounded(found.values), "drops": rounded(found.drops), "cutoffs": found.cutoffs}
            for name, found in (fit._profiles or {}).items()
        },
    }
    if case.likelihood.filtering:
        details["smoothed"] = {state: columns_of(table) for state, table in smoothed_states(case, values).items()}
    else:
        details["band"] = {name: [*map(rounded, curve_band(case, values, curve[name]))] for name in case.counts.columns}
    if case.model.states:
        dynamics = fit.dynamics()
        equilibria = dynamics.equilibria.to_dict("records")
        details["dynamics"] = {**vars(dynamics), "equilibria": equilibria}
        is_plane = list(case.model.states) == list(case.counts.columns) and len(case.model.states) == 2
        if is_plane and not case.model.structure.uses_time:
            details["phase"] = _phase_plane(fit)
    return details


def _phase_plane(fit: Estimate) -> Record:
    """The lines on which each species stops changing, over the range of the counts."""
    case, model = fit._case, fit._case.model
    tops = [1.25 * case.counts.values[case.counts.targets == state].max() for state in model.states]
    x, y = (np.linspace(0.002, 1, _GRID) * top for top in tops)
    states = np.array(np.meshgrid(x, y)).reshape(2, -1)
    named = fit.values | average_covariates(case)
    inputs = np.array([named[name] for name in (*model.parameters, *model.structure.covariates)]).reshape(-1, 1)
    growth = equations_at(model, inputs, states)[0] / states - (model.kind == "map")
    nullclines = {
        state: [
            [*map(rounded, np.array(line).T)]
            for line in contourpy.contour_generator(x, y, rates.reshape(_GRID, -1)).lines(0)
        ]
        for state, rates in zip(model.states, growth, strict=True)
    }
    return {"limits": tops, "nullclines": nullclines}


def _posterior_record(posterior: Posterior) -> Record:
    chains, names = posterior._chains, posterior._case.space.names
    ensembles, steps = chains.draws.shape[:2]
    medians = np.median(chains.draws[:, :: -(-steps // _TRACE_POINTS)], axis=2)
    return {
        "converged": posterior.converged,
        "parameters": posterior.summary.to_dict("index"),
        "derived": posterior.derived.to_dict("index"),
        "ensembles": ensembles,
        "walkers": chains.draws.shape[2],
        "steps": chains.steps,
        "draws": dict(zip(names, map(rounded, posterior._thinned(_SAVED_DRAWS).T), strict=True)),
        "traces": {name: [rounded(trace) for trace in medians[..., i]] for i, name in enumerate(names)},
    }


def _forecast_record(fit: Estimate) -> Record | None:
    if fit._forecast is None:
        return None
    forecast = fit._forecast
    series = {
        name: columns_of(forecast.table.loc[name]) | {"threshold": threshold}
        for name, threshold in forecast.thresholds.items()
    }
    transitions = None if forecast.transitions is None else forecast.transitions.to_dict("index")
    return {"series": series, "transitions": transitions}
