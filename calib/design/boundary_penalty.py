"""A penalty that keeps process noise off zero, where the likelihood of a short series tends to put it.

Each series adds log(sigma_proc / hypot(sigma_proc, sigma_obs)) to the log-likelihood. That is a boundary-avoiding
penalty (Chung, Rabe-Hesketh, Dorie, Gelman & Liu 2013, Psychometrika 78) which fades once process noise dominates.
"""

from dataclasses import replace

import numpy as np

from calib.design.design import Design, Site
from calib.design.surveys import Survey
from calib.models.syntax import names_in

PENALTY_STATES = 3  # the column of a row of `Site.penalty` at which those of the states begin


def with_boundary_penalty(design: Design) -> Design | None:
    """The design with its likelihood penalised, or None if it fits no process noise."""
    tables = [np.array([_row(site, survey) for survey in site.surveys]) for site in design.sites]
    if not any(table[:, 0].any() for table in tables):
        return None
    sites = tuple(replace(site, penalty=table) for site, table in zip(design.sites, tables, strict=True))
    return replace(design, sites=sites)


def _row(site: Site, survey: Survey) -> list[float]:
    """The series' row of `Site.penalty`."""
    tree = site.model.structure.observables.get(survey.target)
    seen = names_in(tree) if tree else [survey.target]
    if survey.target in site.model.structure.totals:  # a flow has no noise but that of the states behind it
        seen += names_in(*(site.model.structure.equations[name] for name in seen if name in site.model.structure.flows))
    if not site.space.dependencies(*(site.process_noise.get(state) for state in seen)):
        return [0.0] * (PENALTY_STATES + len(site.model.states))
    to_logarithms = survey.typical**-2 if survey.family.sigma_in_counts else float(survey.family.has_sigma)
    of_poisson = 1 / survey.typical if survey.family.whole_numbers else 0.0
    return [1.0, to_logarithms, of_poisson, *(site.interval * (state in seen) for state in site.model.states)]
