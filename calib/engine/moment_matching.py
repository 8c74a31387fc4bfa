"""Assumed-density filtering (see Minka 2001, Expectation propagation for approximate Bayesian inference).

Where the noise is not normal in the logarithm, each count's posterior is replaced by the normal with its moments.

With t a component's variance, g the slope that it gives the log-likelihood, and b the second derivative of its
likelihood over that likelihood, the update needs the posterior means of t, g, t*g, b, t*b and t*t*b.
"""

from calib.engine.arguments import MIXTURE, Call, Setup, Workspace
from calib.engine.elementary import exp, log
from calib.engine.intrinsics import any_of, call, inlined, load, vector_of
from calib.engine.kalman import lognormal_terms
from calib.engine.layout import CENSORED, COMPONENTS, UNSEEN
from calib.engine.terms import student_terms
from calib.engine.vectors import Vector, copysign, sqrt, where

_NEGLIGIBLE = 1e-10
_TINY = 1e-300
_T, _G, _TG, _B, _TB, _TTB = range(6)


def match_moments(setup: Setup, given: Call, work: Workspace, count: int) -> None:
    """Fill a count's residual and spread under heavy-tailed process noise, and update the states' moments by it."""
    n, target, use, means = setup.n, setup.targets[count], setup.uses[count], work.means
    scale = _gather_seen(setup, work, target)
    if use == UNSEEN:
        work.residual = work.spread = 0.0
        return
    # An exact count of what was known exactly a step before has Student's own density.
    is_normal = use != CENSORED and not setup.densities[target]
    is_exact = work.prior_variance + work.noise[0] <= _NEGLIGIBLE * scale
    if not is_normal or work.components == 1 or any_of(~is_exact):
        _mix(work, setup.quadrature, setup.densities[target], use == CENSORED)
    if is_normal and work.components > 1 and any_of(is_exact):
        df, gap = load(given.freedom, 0, work.first), -work.gap
        residual, spread = student_terms(gap / sqrt(scale), log(scale), df, work.student_spread)
        work.residual, work.spread = where(is_exact, residual, work.residual), where(is_exact, spread, work.spread)
        t = (df * scale + gap * gap) / (df + 1)
        excess = gap * gap / t - 1
        for row, own in enumerate((t, gap / t, gap, excess / t, excess, excess * t)):
            means[row] = where(is_exact, own, means[row])

    # In a component, the states' covariance with the count is `cross + t*share*slope`.
    g, tg, cross, share, slopes = means[_G], means[_TG], work.cross, work.share, work.slopes
    b, tb, ttb = means[_B] - g * g, means[_TB] - g * tg, means[_TTB] - tg * tg
    for a in range(n):
        own = share[a] * slopes[a]
        work.shift[a] += cross[a] * g + own * tg
        work.covariance[a * (n + 1)] += share[a] * means[_T]
        work.added[a] += share[a] * means[_T]
        by_cross, by_share = cross[a] * b + own * tb, cross[a] * tb + own * ttb
        for other in range(n):
            work.covariance[a * n + other] += by_cross * cross[other] + by_share * share[other] * slopes[other]
        work.is_pending[a] &= not setup.sees[target, a]


@inlined
def _gather_seen(setup: Setup, work: Workspace, target: int) -> Vector:
    """Fill the mixture that a count sees, and return its scale. The states that it sees share one draw of it."""
    seen, scale = work.seen, vector_of(0.0)
    seen[0], seen[COMPONENTS], work.components = 1.0, 0.0, 1
    for a in range(setup.n):
        work.share[a] = 0.0
        if setup.sees[target, a] and work.is_pending[a]:
            pending, square = work.pending + a * MIXTURE, work.slopes[a] * work.slopes[a]
            work.share[a], scale = work.scale[a], scale + square * work.scale[a]
            for c in range(COMPONENTS):
                own = square * pending[COMPONENTS + c]
                seen[c], seen[COMPONENTS + c] = pending[c], own if work.components == 1 else seen[COMPONENTS + c] + own
            work.components = COMPONENTS
    for a in range(setup.n):
        work.share[a] /= scale + _TINY
    return scale


@inlined
def _mix(work: Workspace, quadrature: int, density: int, is_zero: bool) -> None:
    """Fill the terms and the posterior means. Components are weighed against the widest, which never underflows."""
    means, seen, prior, components = work.means, work.seen, work.prior_variance, work.components
    weights, residuals, scores, curvatures = (
        work.by_component,
        work.by_component + COMPONENTS,
        work.by_component + 2 * COMPONENTS,
        work.by_component + 3 * COMPONENTS,
    )
    # Short loops, because the processor overlaps their turns.
    if density or is_zero:
        for c in range(components):
            if density:
                work.prior_variance = prior + seen[COMPONENTS + c]
                call(quadrature, (work, density))
            else:
                lognormal_terms(work, prior + work.noise[0] + seen[COMPONENTS + c], True, work.known)
            weights[c], residuals[c] = seen[c] * exp(-0.5 * work.spread), work.residual
            scores[c], curvatures[c] = work.score, work.score * work.score - work.information
    else:
        for c in range(components):
            precision = 1.0 / (prior + work.noise[0] + seen[COMPONENTS + c])
            height, score = sqrt(precision), -work.gap * precision
            weights[c], residuals[c] = seen[c] * height, -work.gap * height
            scores[c], curvatures[c] = score, score * score - precision
    peak, widest = vector_of(0.0), residuals[components - 1]
    for c in range(components):
        peak += weights[c]
    for c in range(components - 1):
        weights[c] *= exp(0.5 * (widest * widest - residuals[c] * residuals[c]))
    mass, t = vector_of(0.0), vector_of(0.0)
    for c in range(components):
        mass, t = mass + weights[c], t + weights[c] * seen[COMPONENTS + c]
    g, tg = vector_of(0.0), vector_of(0.0)
    for c in range(components):
        g, tg = g + weights[c] * scores[c], tg + weights[c] * scores[c] * seen[COMPONENTS + c]
    b, tb, ttb = vector_of(0.0), vector_of(0.0), vector_of(0.0)
    for c in range(components):
        own, size = weights[c] * curvatures[c], seen[COMPONENTS + c]
        b, tb, ttb = b + own, tb + own * size, ttb + own * size * size
    means[_T], means[_G], means[_TG], means[_B], means[_TB], means[_TTB] = t, g, tg, b, tb, ttb
    for row in range(6):
        means[row] *= 1.0 / mass
    work.residual = copysign(sqrt(abs(widest * widest - 2 * log(mass / peak))), widest)
    work.spread = -2 * log(peak)
