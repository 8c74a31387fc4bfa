"""A guided particle filter (Doucet, Godsill & Andrieu 2000, Statistics and Computing 10), to check the others."""

import numpy as np
from scipy import special

from calib.design.design import Site
from calib.engine.layout import CENSORED, NONE
from calib.engine.run import Accuracy, Engine, Values
from calib.engine.schedule import Schedule
from calib.likelihood.filter import Filter
from calib.models.proportion import proportional_to
from calib.noise.families.base import LOG_2PI
from calib.noise.tails import NORMAL
from calib.support.types import Array

_ACCURACY = Accuracy(1e-6, 2000)
_NUDGE = 1e-4
# No draw meets an exact count of a curved observable, so it gets an error of this share of a step's variance.
_SLACK = 2.5e-3
_PROPOSAL_INFLATION = 2.0  # a guide that only resembles a count's density must be wider than it


def is_exact(site: Site, values: Array) -> bool:
    """Whether the site's filter is exact: the states are always known, or all is linear and normal in logarithms."""
    schedule = site.schedule
    if not site.is_filtered or not schedule.uncertain.any():
        return True
    if site.matches_moments or (schedule.uses == CENSORED).any():
        return False
    unpacked, n = Filter(site).unpack(values), len(site.model.states)
    moves = np.exp(np.sin(1 + np.arange(n))[:, None] * [-4, -0.3, 0, 0.3, 4])
    with np.errstate(all="ignore"):
        logs = np.log(_expected(site, schedule, unpacked.parameters, unpacked.initial * moves, Accuracy(1e-10, 5000)))
    return bool((np.abs(logs @ np.transpose([[1, 0, -2, 0, 1], [0, 1, -2, 1, 0]])) < 1e-7).all())


def particle_log_likelihoods(site: Site, values: Array, runs: int, particles: int, rng: np.random.Generator) -> Array:
    """`[node, run]`: terms that sum to the log of each run's unbiased estimate. `values` is `[parameter, 1]`."""
    filter_, schedule = _ParticleFilter(site, values, rng), site.schedule
    terms = np.empty((len(schedule.times), runs))
    states = np.repeat(np.maximum(filter_.values.initial, NONE), runs * particles, axis=1)
    with np.errstate(all="ignore"):
        for node in range(len(schedule.times)):
            states, log_weights = filter_.step(node, states)
            log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights).reshape(runs, particles)
            terms[node] = special.logsumexp(log_weights, axis=1) - np.log(particles)
            states = states[:, _resampled(log_weights, rng)]
    return terms


class _ParticleFilter:
    def __init__(self, site: Site, values: Array, rng: np.random.Generator) -> None:
        self.site, self.rng, filter_, model = site, rng, Filter(site), site.model
        self.values = filter_.unpack(values)
        by_node = self.values.process_variance.reshape(-1, len(model.states))
        self.process = by_node * site.schedule.noise_time[:, None]
        self.sigma = np.sqrt(self.values.observation_variance[filter_.noise.count_rows, 0])
        trees = model.structure.observables
        self.curved = [name for name, tree in trees.items() if not proportional_to(tree, model.states)]

    def step(self, node: int, states: Array) -> tuple[Array, Array]:
        """The particles moved from the node before to just after this one's counts, and their log weights."""
        site, schedule, (n, size) = self.site, self.site.schedule, states.shape
        if node:
            states = self._read(schedule.between(node - 1, node), states, n)[n:]
        rows = np.flatnonzero(schedule.count_nodes == node)
        expected, slopes = self._linearised(node, rows, states)
        gaps = schedule.log_counts[rows, None] - expected
        variances, log_weights = self._variances(node, slopes, gaps)
        variance_seen = np.einsum("cap,ap->cp", slopes**2, variances)
        errors, is_limit, inexact = np.empty(gaps.shape), np.zeros(len(rows), bool), []
        for c, row in enumerate(rows):
            survey, count = site.surveys[site.counts.survey[row]], site.counts.positive[row]
            sigma, is_zero = self.sigma[row], site.counts.values[row] <= 0
            if survey.family.is_lognormal and survey.target not in self.curved:
                errors[c], is_limit[c] = sigma**2, is_zero
                log_weights -= 0 if is_zero else schedule.log_counts[row]
                continue
            if survey.family.is_lognormal:
                sigma = np.sqrt(np.maximum(sigma**2, _SLACK * variance_seen[c]))
            relative = survey.family.distribution(count, sigma).std() / count
            errors[c] = 1e6 if is_zero else _PROPOSAL_INFLATION * np.clip(relative, 0.1 / count, 1e3) ** 2
            inexact.append((c, row, sigma))
        shocks, log_densities = _guided_shocks(variances, slopes, gaps, errors, is_limit, self.rng)
        states, log_weights = states * np.exp(shocks), log_weights + log_densities
        reached = self._counted(node, rows, states) if inexact else gaps
        for c, row, sigma in inexact:
            miss = gaps[c] - np.einsum("ap,ap->p", slopes[c], shocks)
            log_weights += 0.5 * (miss**2 / errors[c] + np.log(errors[c]) + LOG_2PI)
            ((_, family),) = [pair for pair in site.counts.at(slice(row, row + 1)).by_family if len(pair[1].y)]
            residual, spread = family.terms(reached[None, c], np.broadcast_to(sigma, (1, size)))
            log_weights -= 0.5 * (residual[0] ** 2 + spread[0] + family.constant)
        return states, np.where(np.isfinite(states).all(axis=0), log_weights, -np.inf)

    def _variances(self, node: int, slopes: Array, gaps: Array) -> tuple[Array, Array]:
        """The shocks' variances and log weights. Student's are drawn, half of them as if a count were exact."""
        variances = np.repeat(self.process[node, :, None], gaps.shape[1], axis=1)
        log_weights = np.zeros(gaps.shape[1])
        if self.site.tails == NORMAL:
            return variances, log_weights
        for a in np.flatnonzero(self.process[node]):
            df, squares = self.values.freedom[0, 0], np.zeros(gaps.shape[1])
            for slope, gap in zip(slopes, gaps, strict=True):
                if not np.nan_to_num(np.delete(slope, a, axis=0)).any():
                    squares = np.nan_to_num((gap / slope[a]) ** 2 / variances[a], posinf=0)
            rates = (df + squares) / 2
            is_guided = self.rng.random(len(rates)) < 0.5
            precisions = self.rng.standard_gamma(df / 2, len(rates)) / np.where(is_guided, rates, df / 2)
            log_ratio = df / 2 * np.log(2 * rates / df) - precisions * squares / 2
            log_weights -= np.logaddexp(0, log_ratio) - np.log(2)
            variances[a] /= precisions
        return variances, log_weights

    def _linearised(self, node: int, rows: Array, states: Array) -> tuple[Array, Array]:
        """The logarithm of each count's expected value, and its slopes `[count, state, particle]`."""
        logs = np.log(self._counted(node, rows, states))
        nudges = np.exp(_NUDGE * np.eye(len(states)))[..., None]
        slopes = [(np.log(self._counted(node, rows, states * nudge)) - logs) / _NUDGE for nudge in nudges]
        return logs, np.stack(slopes, axis=1)

    def _counted(self, node: int, rows: Array, states: Array) -> Array:
        schedule = self.site.schedule
        if (schedule.targets[rows] >= len(states)).any():
            states = self._read(schedule.between(node, node), states, len(self.site.model.countable))
        return states[schedule.targets[rows]] * schedule.efforts[rows, None]

    def _read(self, schedule: Schedule, states: Array, targets: int) -> Array:
        return _expected(self.site, schedule.observing_all(targets), self.values.parameters, states, _ACCURACY)


def _guided_shocks(
    variances: Array, slopes: Array, gaps: Array, errors: Array, is_limit: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each state's normal shock, given that `slopes @ shocks`, with a normal error, came to each count's `gap`.

    For a limit it came to less. The log density of that is the weight, so exact counts cost no particles.
    """
    shocks, mean = np.sqrt(variances) * rng.standard_normal(variances.shape), np.zeros(variances.shape)
    covariance, log_density = np.eye(len(variances))[..., None] * variances, np.zeros(variances.shape[1])
    for slope, gap, error, is_below in zip(slopes, gaps, errors, is_limit, strict=True):
        cross = np.einsum("abp,bp->ap", covariance, slope)
        expected, drawn, variance = (np.einsum("ap,ap->p", slope, one) for one in (mean, shocks, cross))
        drawn, variance = drawn + np.sqrt(error) * rng.standard_normal(len(error)), variance + error
        score, gain = (gap - expected) / np.sqrt(variance), cross / variance
        if is_below:
            log_density += (chance := special.log_ndtr(score))
            score = special.ndtri_exp(chance - rng.standard_exponential(len(score)))
        else:
            log_density -= 0.5 * (score**2 + np.log(variance) + LOG_2PI)
        surprise = score * np.sqrt(variance)
        mean, shocks = mean + gain * surprise, shocks + gain * (expected + surprise - drawn)
        covariance = covariance - gain[:, None] * cross
    return shocks, log_density


def _expected(site: Site, schedule: Schedule, parameters: Array, states: Array, accuracy: Accuracy) -> Array:
    values = Values.deterministic(np.repeat(parameters, states.shape[1], axis=1), states)
    return Engine(site.model, schedule).run(values, accuracy).expected


def _resampled(log_weights: Array, rng: np.random.Generator) -> Array:
    """The indices of the particles that systematic resampling keeps, within each run."""
    runs, particles = log_weights.shape
    shares = np.nan_to_num(special.softmax(log_weights, axis=1), nan=1 / particles).cumsum(axis=1)
    reached = np.ceil(shares / shares[:, -1:] * particles - rng.random((runs, 1))).astype(int)
    return np.repeat(np.arange(runs * particles), np.diff(reached, prepend=0).ravel())
