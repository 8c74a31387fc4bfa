"""The results in a few sentences, and the methods in a paragraph."""

from collections import defaultdict

from calib.papers.finding import VERBS
from calib.report import tables
from calib.report.best import best_fit, null_name, of_curves
from calib.report.estimates import shown_parameters, what_intervals_rest_on
from calib.report.sections import SECTIONS
from calib.report.tables import name_of, share
from calib.support.flags import DEGENERACIES, NUISANCE_ROLES, OPEN, UNCOMPUTED
from calib.support.notices import LINT
from calib.support.types import Record
from calib.support.wording import CLEAR_LEAD, LEVEL, SIMULATED_NOTICE, counted, figure, listed, p_value

_FLAGS = {
    "at bound": "a parameter ran to zero, to infinity or to a bound, so its value means little",
    "not identified": "the counts cannot separate some parameters",
    "found once": "one start alone reached the optimum, so a better one may exist",
    "autocorrelated": "the residuals come in runs, so the model misses something",
    "outliers": "a count lies far from its prediction",
    "extreme effect": "a covariate changes a parameter more than a thousandfold",
    "too few counts": "AICc does not exist",
    "degenerate": "the fit passes through the counts with no noise, and is not ranked",
    "aliased": "the fit cycles faster than the census can show, and is not ranked",
}
_ONE_ERROR_MODEL = ", with the cut-off corrected for the number of counts"
_BOTH_NOISES = (
    " of the state-space model, whichever error model ranked first. Each has the outer ends of two profiles, one of "
    "them with a penalty that keeps the process noise off zero"
)


def flag_meanings(results: Record) -> dict[str, str]:
    return {flag: meaning for flag, meaning in _FLAGS.items() if any(flag in fit["flags"] for fit in results["fits"])}


def first_cautions(results: Record) -> list[str]:
    """Return the warnings that change the meaning of all else: the equations' lint, and that counts are simulated."""
    lint = [notice["text"] for notice in results.get("notices", ()) if notice["code"] == LINT]
    return [*lint, SIMULATED_NOTICE] if results["data"]["simulated"] else lint


def findings(results: Record) -> list[str]:
    cautions = first_cautions(results)
    if not (best := best_fit(results)):
        return [*cautions, "No model could be fitted. The ranking gives the reasons."]
    parts = [
        *(section.first_findings(results) for section in SECTIONS),
        _ranking(results, best),
        *(section.findings(results, best) for section in SECTIONS),
        _papers(results),
        _intervals(best),
    ]
    return [*cautions, *(sentence for part in parts for sentence in part)]


def by_place(results: Record) -> dict[str, list[str]]:
    """Return the findings by the part of the page that holds their evidence."""
    found: dict[str, list[str]] = defaultdict(list)
    if best := best_fit(results):
        found["models"] += _ranking(results, best)
        for section in SECTIONS:
            found[section.place] += [*section.first_findings(results), *section.findings(results, best)]
        found["papers"] += _papers(results)
        found["parameters"] += _intervals(best)
    return found


def _ranking(results: Record, best: Record) -> list[str]:
    ranked = [row for row in tables.by_model(results) if row["weight"] is not None]
    if best["weight"] is None:
        why = listed(flag for flag in best["flags"] if flag in DEGENERACIES) or "without an AICc"
        return [f"The best fit asked for, {name_of(best)}, is {why}, so it cannot be ranked. See the warnings."]
    if (models := sum(not row["null"] for row in ranked)) < 2:
        return []
    first, second = ranked[:2]
    field = counted(models, "model") + (f" and {null_name(results)}" if models < len(ranked) else "")
    close = sum(fit["delta_aicc"] < CLEAR_LEAD for fit in ranked)
    return [
        f"The best of {field} is {first['label']}, with {share(first['weight'])} of the "
        f"Akaike weight. It leads {second['label']} by {second['delta_aicc']:.1f} AICc units"
        + (f": the counts cannot choose among the first {close}." if close > 1 else ".")
    ]


def _papers(results: Record) -> list[str]:
    sentences = []
    for paper in results["papers"]:
        for comparison in paper["comparisons"]:
            fit = results["fits"][comparison["fit"]]
            rows = [row for row in fit["reported"] if row["paper"] == paper["key"]]
            groups = {
                verb: [tables.paper_name(row) for row in rows if row["finding"] == key] for key, verb in VERBS.items()
            }
            if clauses := [f"{verb} {listed(names)}" for verb, names in groups.items() if names]:
                opening = f"Of the values that {paper['key']} reports for {fit['label']}"
                sentences.append(f"{opening}, the counts {'; '.join(clauses)}.")
    return sentences


def joint_test(test: Record | None, fit: Record, paper: str) -> str:
    if not test:
        return ""
    if test["failure"]:
        return f"With the reported values held together, no fit is possible: {test['failure']}."
    held = [row["symbol"] for row in fit["reported"] if row["paper"] == paper and row["parameter"] in test["held"]]
    verdict = "reject" if test["p_value"] <= LEVEL else "do not reject"
    return (
        f"Held together, with the rest refitted, the paper's {listed(held)} give a likelihood-ratio statistic "
        f"of {figure(test['statistic'])} on {counted(len(held), 'degree')} "
        f"of freedom ({p_value(test['p_value'])}): the counts {verdict} the set."
    )


def _intervals(best: Record) -> list[str]:
    """Which ends are open or missing, and what the intervals rest on."""
    flags = {name: {*row["flags"]} for name, row in shown_parameters(best).items() if row["role"] not in NUISANCE_ROLES}
    clauses, sentences = [], []
    for limit, ends in (("no limit at all", OPEN), ("only an upper limit", OPEN[:1]), ("only a lower limit", OPEN[1:])):
        if names := [name for name in flags if {*OPEN, *UNCOMPUTED} & flags[name] == {*ends}]:
            clauses.append(f"{limit} on {listed(names)}")
    if clauses:
        sentences.append(f"Not everything in {best['label']} is determined: the counts put {'; '.join(clauses)}.")
    if failed := [name for name in flags if {*UNCOMPUTED} & flags[name]]:
        sentences.append(f"The interval of {listed(failed)} could not be computed in full.")
    if not sentences and best["profile_drop"] and not best["posterior_leads"]:
        sentences.append(f"The counts bound every parameter of {best['label']} on both sides.")
    return [*sentences, *filter(None, [what_intervals_rest_on(best)])]


def methods(results: Record) -> str:
    data, fits = results["data"], [fit for fit in results["fits"] if fit["status"] == "ok"]
    if not fits:
        return ""
    asked = [fit for fit in fits if not fit["null"]] or fits
    errors = list(dict.fromkeys(fit["error"] for fit in asked))
    families = dict.fromkeys(name for fit in asked for name in fit["families"].values())
    columns = listed(entry["column"] for entry in data["series"].values())
    is_curve = of_curves(results)
    span = "" if is_curve else f" ({data['time'][0]:.7g} to {data['time'][-1]:.7g})"
    text = (
        f"We fitted {counted(len({fit['entry'] for fit in asked}), 'model')} to {fits[0]['n']} "
        f"{'simulated ' if data['simulated'] else ''}counts of {columns}{span} by maximum likelihood, with "
        f"{listed(families)} counts under {listed(sorted(errors))} error. "
    )
    if known := dict.fromkeys(column for fit in asked for column in fit["known_errors"]):
        text += f"The error of each count of {listed(known)} followed from the table. "
    if sites := fits[0]["sites"]:
        text += f"The {counted(len(sites), 'site')} were fitted together, sharing the parameters that name none. "
    text += _filters([fit for fit in asked if fit["error"] != "observation"])
    text += (
        f"{'The' if is_curve else 'Initial states and noise were estimated with the other'} parameters"
        f"{' were estimated' if is_curve else ','} by Levenberg-Marquardt runs from scattered starts. "
        f"Fits were ranked by AICc, with {'a constant' if is_curve else 'a random walk'} as the null model. "
    )
    if test := results["no_change_test"]:
        null = "the constant" if is_curve else "the best random walk, with or without counting error,"
        text += (
            f"The lead over {null} was tested by repeating the selection on {test['replicates']:,} censuses "
            f"simulated from {'it' if is_curve else 'a state-space walk'}, stopping by a sequential "
            "rule. The real census was given the same shortened search as they were, so the test's lead can be less "
            "than the ranking's. "
        )
    if profiled := next((fit for fit in fits if fit["profile_drop"]), None):
        text += (
            "Intervals are 95% profile-likelihood intervals"
            f"{_BOTH_NOISES if profiled['allows_both_noises'] else _ONE_ERROR_MODEL} "
            f"(a drop of {profiled['profile_drop']:.2f} in log-likelihood for the best fit). "
        )
        if profiled["year_correlation"]:
            text += "Each drop was scaled by a sandwich variance, to allow for years that the sites have in common. "
    text += "".join(f"{sentence} " for section in SECTIONS for sentence in section.methods(fits))
    return text + f"All computations used calib {results['versions']['census-calib']}."


def _filters(fits: list[Record]) -> str:
    def kind(fit: Record) -> str:
        if fit["tails"] != "normal":
            return "Student-t process noise was taken as a mixture of normals, except between exact counts. "
        if set(fit["families"].values()) != {"lognormal"}:
            return "Lognormal process noise was filtered by sigma points and Gauss-Hermite quadrature. "
        return "Lognormal process noise was evaluated by an extended Kalman filter on log numbers. "

    return "".join(sorted({kind(fit) for fit in fits}))
