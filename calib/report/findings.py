"""The results in a few plain sentences, and the methods in a paragraph."""

from calib._types import Record
from calib._wording import AVERAGE, CLEAR_LEAD, SIMULATED_NOTICE, counted, figure, listed
from calib.report.tables import chance, share

_FLAGS = {
    "at bound": "a parameter ran to zero, to infinity or to a bound, so a simpler model fits as well",
    "not identified": "the counts cannot separate some parameters",
    "found once": "one start alone reached the optimum, so a better one may exist",
    "autocorrelated": "the residuals come in runs, so the model misses something",
    "outliers": "a count lies far from its prediction",
    "extreme effect": "a covariate changes a parameter more than a thousandfold",
    "too few counts": "AICc does not exist",
    "degenerate": "the fit passes through the counts with no noise, and is not ranked",
    "aliased": "the fit cycles faster than the census can show, and is not ranked",
}


def flag_meanings(results: Record) -> dict[str, str]:
    return {flag: meaning for flag, meaning in _FLAGS.items() if any(flag in fit["flags"] for fit in results["fits"])}


def name_of(fit: Record) -> str:
    return f"{fit['label']} under {fit['error']} error"


def findings(results: Record) -> list[str]:
    simulated = [SIMULATED_NOTICE] * results["data"]["simulated"]
    leading = [fit for fit in results["fits"] if fit["leading"]]
    if not leading:
        return [*simulated, "No model could be fitted. The ranking gives the reasons."]
    parts = [
        _ranking(results, leading[0]),
        _hindcast(results, leading[0]),
        _papers(results),
        _open_questions(leading[0]),
    ]
    return [*simulated, *(sentence for part in parts for sentence in part), *_forecast(leading[0])]


def _ranking(results: Record, best: Record) -> list[str]:
    ranked = [fit for fit in results["fits"] if fit["weight"] is not None]
    if best["weight"] is None:
        why = listed(flag for flag in best["flags"] if flag in ("degenerate", "aliased")) or "without an AICc"
        return [f"The best fit asked for, {name_of(best)}, is {why}, so it cannot be ranked. See the warnings."]
    sentences = []
    if len(ranked) > 1:
        first, second = ranked[:2]
        close = sum(fit["delta_aicc"] < CLEAR_LEAD for fit in ranked)
        sentences.append(
            f"The best of {len(ranked)} fits is {name_of(first)}, with {share(first['weight'])} of the Akaike weight. "
            f"It leads {name_of(second)} by {second['delta_aicc']:.1f} AICc units"
            + (f": the counts cannot choose among the first {close}." if close > 1 else ".")
        )
    null = next((fit for fit in ranked if fit["null"]), None)
    if null is None:
        return [*sentences, "No comparison with the null model, “no change”, was possible."]
    rivals = [fit for fit in ranked if fit["model"] != null["model"]]
    gain = null["aicc"] - rivals[0]["aicc"] if rivals else None
    if gain is None:
        return sentences
    if gain >= CLEAR_LEAD:
        return [*sentences, f"The best model beats “no change” (a random walk) by {gain:.1f} AICc units."]
    if gain > 0:
        return [
            *sentences,
            f"No model clearly beats “no change” (a random walk): the best gains {gain:.1f} AICc units.",
        ]
    return [*sentences, f"No model beats “no change” (a random walk): the best trails it by {-gain:.1f} AICc units."]


def same_as_last(results: Record) -> str:
    data = results["data"]
    is_unit = data["time_unit"] != "time" and abs(data["interval"] - 1) < 0.02
    return f"“same as last {data['time_unit'] if is_unit else 'time'}”"


def _hindcast(results: Record, best: Record) -> list[str]:
    if not best["hindcast"]:
        return []

    def ratios(hindcast: Record) -> list[float]:
        return [entry["rmse_ratio"] for entry in hindcast.values() if entry["rmse_ratio"] is not None]

    def described(hindcast: Record, names: Record) -> str:
        return listed(
            f"{e['rmse_ratio']:.2f} for {names[k]}" for k, e in hindcast.items() if e["rmse_ratio"] is not None
        )

    own = ratios(best["hindcast"])
    if not own:
        return ["Every hindcast of the leading fit failed."]
    if all(0.95 <= ratio <= 1.05 for ratio in own):
        verdict = "does no better than"
    else:
        verdict = "beats" if max(own) < 1 else "loses to" if min(own) > 0.95 else "only partly beats"
    sentences = [
        f"Predicting one step ahead from earlier counts alone, {best['label']} {verdict} {same_as_last(results)}: "
        f"its error relative to that rule is {described(best['hindcast'], best['columns'])}."
    ]
    linked = [fit for fit in results["fits"] if fit["hindcast"] and "~" in fit["label"] and fit is not best]
    others = [(f"With a covariate ({fit['label']})", fit["hindcast"], fit["columns"]) for fit in linked[:1]]
    others += [(f"For the {AVERAGE}", results["average_hindcast"], best["columns"])] * bool(results["average_hindcast"])
    for opening, hindcast, names in others:
        if len(theirs := ratios(hindcast)) == len(own):
            change = sum(theirs) / sum(own)
            outcome = "better than" if change < 0.98 else "worse than" if change > 1.02 else "level with"
            sentences[0] += f" {opening} it is {described(hindcast, names)}, {outcome} the leading fit."
    return sentences


def _papers(results: Record) -> list[str]:
    phrases = {
        "consistent": "support {}",
        "inconsistent": "contradict {}",
        "not identified": "leave {} open",
        "not comparable": "cannot be compared on {}",
    }
    sentences = []
    for paper in results["papers"]:
        for comparison in paper["comparisons"]:
            fit = results["fits"][comparison["fit"]]
            rows = [row for row in fit["reported"] if row["paper"] == paper["key"]]
            groups = {verdict: [row["parameter"] for row in rows if row["verdict"] == verdict] for verdict in phrases}
            clauses = [phrases[verdict].format(listed(names)) for verdict, names in groups.items() if names]
            if clauses:
                opening = (
                    f"Of the values that {paper['key']} reports for {fit['label']} (fitted under {fit['error']} error)"
                )
                sentences.append(" ".join([f"{opening}, the counts {'; '.join(clauses)}.", *comparison["dissent"]]))
    return sentences


def joint_test(test: Record | None) -> str:
    if not test:
        return ""
    if test["failure"]:
        return f"With the reported values held together, no fit is possible: {test['failure']}."
    chance = "p < 0.0001" if test["p_value"] < 1e-4 else f"p = {figure(test['p_value'], 2)}"
    verdict = "reject" if test["p_value"] < 0.05 else "do not reject"
    return (
        f"Held together, with the rest refitted, the reported {listed(test['held'])} give a likelihood-ratio statistic "
        f"of {figure(test['statistic'])} on {len(test['held'])} degrees "
        f"of freedom ({chance}): the counts {verdict} the set."
    )


def _open_questions(best: Record) -> list[str]:
    own = {name: entry["flags"] for name, entry in best["parameters"].items() if not name.startswith("sigma_")}
    sides = {
        "no limit at all on {}": {"open below", "open above"},
        "only an upper limit on {}": {"open below"},
        "only a lower limit on {}": {"open above"},
    }
    found = {
        phrase: [name for name, flags in own.items() if {flag for flag in flags if flag.startswith("open")} == ends]
        for phrase, ends in sides.items()
    }
    clauses = [phrase.format(listed(names)) for phrase, names in found.items() if names]
    if clauses:
        return [f"Not everything in {best['label']} is determined: the counts put {'; '.join(clauses)}."]
    return [f"The counts bound every parameter of {best['label']} on both sides."] if best["profile_drop"] else []


def _forecast(best: Record) -> list[str]:
    if not best["forecast"]:
        return []
    parts = []
    for state, entry in best["forecast"]["series"].items():
        last = {key: values[-1] for key, values in entry["values"].items()}
        parts.append(
            f"{best['columns'][state]} at {figure(last['median'])} (95%: {figure(last['lower'])} to "
            f"{figure(last['upper'])}; chance of having been below {entry['threshold']:,.7g}: "
            f"{chance(last['chance_below'])})"
        )
    return [f"If {best['label']} is right, the forecast for {entry['time'][-1]:.7g} puts {listed(parts)}."]


def methods(results: Record) -> str:
    data, fits = results["data"], [fit for fit in results["fits"] if fit["status"] == "ok"]
    if not fits:
        return ""
    asked = [fit for fit in fits if not fit["null"]] or fits
    errors = list(dict.fromkeys(fit["error"] for fit in asked))
    text = (
        f"We fitted {counted(len({fit['label'] for fit in asked}), 'model')} to {fits[0]['n']} "
        f"{'simulated ' * data['simulated']}counts of {listed(entry['column'] for entry in data['series'].values())} "
        f"({data['time'][0]:.7g} to {data['time'][-1]:.7g}) by maximum likelihood, with "
        f"{listed(dict.fromkeys(fit['family'] for fit in asked))} counts under {listed(sorted(errors))} error. "
    )
    if errors != ["observation"]:
        text += (
            "Process noise was lognormal, and its likelihood was evaluated "
            "by an extended Kalman filter on log numbers. "
        )
    text += (
        "Initial states and noise were estimated with the other parameters, by a search from quasi-random starts that "
        "lmfit finished. Fits were ranked by AICc, with a random walk as the null model. "
    )
    if drops := [fit["profile_drop"] for fit in fits if fit["profile_drop"]]:
        text += (
            "Intervals are 95% profile-likelihood intervals, with the cut-off corrected for the number of counts "
            f"(a drop of {drops[0]:.2f} in log-likelihood for the best fit). "
        )
    if sampled := [fit["posterior"] for fit in fits if fit["posterior"]]:
        state = "converged" if all(one["converged"] for one in sampled) else "did not always converge"
        text += (
            f"Posteriors were sampled with emcee in {sampled[0]['ensembles']} independent ensembles of "
            f"{sampled[0]['walkers']} walkers, under the priors tabulated, and {state} (rank-normalised R-hat below "
            "1.01, bulk and tail effective sizes above 1000). "
        )
    if any(fit["hindcast"] for fit in fits):
        text += (
            "Hindcasts refitted each model to the counts up to each origin, and predicted one and three steps ahead. "
        )
    return text + f"All computations used calib {results['versions']['census-calib']}."
