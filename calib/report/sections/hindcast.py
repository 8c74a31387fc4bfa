"""How well the fits predicted counts that they had not seen."""

from collections.abc import Iterator, Sequence

from calib._types import Record
from calib._wording import AVERAGE, listed
from calib.report.sections.base import Part, Section
from calib.report.table import Table, number, text
from calib.report.tables import WHICH, share


class HindcastSection(Section):
    def overall(self, results: Record) -> Iterator[Part]:
        if table := _table(results):
            rule = _same_as_last(results)
            aside = (
                "Each model was refitted to the counts up to a time, and then predicted the counts after it. The error "
                f"is the root mean square on the log scale, over that of {rule}: above 1, the model is worse than no "
                "model. “In band” should be near 95%. The models were chosen on all the counts, which flatters them "
                "a little."
            )
            title = f"Hindcasts: error relative to {rule}"
            yield Part("Hindcasts", "hindcasts", aside, {"Hindcasts": table}, terminal_title=title)

    def findings(self, results: Record, best: Record) -> list[str]:
        return _findings(results, best)

    def methods(self, fits: Sequence[Record]) -> list[str]:
        sentence = (
            "Hindcasts refitted each model to the counts up to each origin, and predicted one and three steps ahead."
        )
        return [sentence] * any(fit["hindcast"] for fit in fits)

    def exports(self, results: Record) -> dict[str, Table]:
        return {"hindcast": _table(results)}


def _same_as_last(results: Record) -> str:
    data = results["data"]
    is_unit = data["time_unit"] != "time" and abs(data["interval"] - 1) < 0.02
    return f"“same as last {data['time_unit'] if is_unit else 'time'}”"


def _findings(results: Record, best: Record) -> list[str]:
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
        f"Predicting one step ahead from earlier counts alone, {best['label']} {verdict} {_same_as_last(results)}: "
        f"its error relative to that rule is {described(best['hindcast'], best['columns'])}."
    ]
    linked = [fit for fit in results["fits"] if fit["hindcast"] and fit["links"] and fit is not best]
    others = [(f"With a covariate ({fit['label']})", fit["hindcast"], fit["columns"]) for fit in linked[:1]]
    others += [(f"For the {AVERAGE}", results["average_hindcast"], best["columns"])] * bool(results["average_hindcast"])
    for opening, hindcast, names in others:
        if len(theirs := ratios(hindcast)) == len(own):
            change = sum(theirs) / sum(own)
            outcome = "better than" if change < 0.98 else "worse than" if change > 1.02 else "level with"
            sentences[0] += f" {opening} it is {described(hindcast, names)}, {outcome} the leading fit."
    return sentences


def _table(results: Record) -> Table:
    sources = [
        (fit["label"], fit["error"], fit["columns"], fit["hindcast"]) for fit in results["fits"] if fit["hindcast"]
    ]
    if results["average_hindcast"]:
        sources.append((AVERAGE, "", sources[0][2], results["average_hindcast"]))
    rows = [
        {"label": label, "error": error, "series": names[state]}
        | {key: entry[key] for key in ("rmse_ratio", "coverage", "n")}
        | {f"{key}_3": entry["three_steps"][key] for key in ("rmse_ratio", "coverage", "n")}
        | {"failed": entry["failed"] + entry["three_steps"]["failed"]}
        for label, error, names, hindcast in sources
        for state, entry in hindcast.items()
    ]
    columns = [*WHICH, text("series", "Series")]
    for suffix, steps in (("", "1 step"), ("_3", "3 steps")):
        columns += [number(f"rmse_ratio{suffix}", f"Error, {steps}", "{:.2f}")]
        columns += [number(f"coverage{suffix}", "In band", share), number(f"n{suffix}", "n", "{}")]
    return Table([*columns, number("failed", "Failed", lambda count: str(count or ""))], rows)
