"""On hard fits: whether an interval's end survives a fresh search with the parameter held there."""

import math

import calib
from calib.interface.fit import result_of
from calib.uncertainty.intervals import profiles_of

FITS = {
    ("yellowstone", "process"): "arditi_ginzburg beddington_deangelis watt_predator_prey_map holling_iii leslie_gower "
    "lotka_volterra_logistic_both threshold_predation allee_predator_prey",
    ("yellowstone", "observation"): "watt_predator_prey_map lotka_volterra_logistic_prey allee_predator_prey",
    ("isle_royale", "process"): "watt_predator_prey_map rosenzweig_macarthur holling_iii ratio_mortality leslie_gower",
}


def main():
    wrong = total = 0
    for (dataset, error), models in FITS.items():
        for model in models.split():
            fit = calib.fit(dataset, model, error=error)
            for name, found in profiles_of(result_of(fit)).items():
                for end, cutoff in zip((found.lower, found.upper), found.cutoffs, strict=True):
                    if end is None or math.isnan(end) or name not in fit.model.parameters:
                        continue
                    held = calib.fit(dataset, model, error=error, fix={name: end}, profile=False, seed=5)
                    drop, total = fit.log_likelihood - held.log_likelihood, total + 1
                    if drop < cutoff - 0.1:
                        wrong += 1
                        print(f"{dataset}, {model}, {error}: {name} = {end:.4g} drops {drop:.2f}, not {cutoff:.2f}")
    print(f"{total - wrong} of {total} ends held")


if __name__ == "__main__":
    main()
