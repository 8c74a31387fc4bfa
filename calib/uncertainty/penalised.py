"""Penalised likelihoods, with which a profile covers one site of many."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from calib.engine.program import Variables
from calib.engine.run import PRECISE
from calib.fitting.batch import derivatives
from calib.likelihood.evaluate import Likelihood
from calib.likelihood.summands import Penalty
from calib.support.types import Array

_HELD = 1e6  # the information that keeps a coordinate where it is
_LITTLE = 1e-4


def site_objectives(likelihood: Likelihood, point: Array) -> Iterator[Likelihood]:
    """Each site's likelihood, with all the others summed up as a quadratic in the shared parameters.

    That is their own profile to second order, which is ever closer as the sites grow many.
    """
    space, columns = likelihood.space, likelihood.design.coordinates
    at_limit = space.at_limit(point) != 0
    each = [derivatives(one, point[None, at], PRECISE, True) for one, at in zip(likelihood.parts, columns, strict=True)]
    places = [(np.cumsum(space.shared) - 1)[at[space.shared[at]]] for at in columns]  # among all shared parameters
    shares = np.zeros((len(each), space.shared.sum(), space.shared.sum()))
    for share, local, at, own in zip(shares, each, columns, places, strict=True):
        share[np.ix_(own, own)] = _schur_complement(
            local.information[0], space.shared[at], ~(space.shared | at_limit)[at]
        )
    total = shares.sum(axis=0) + np.diag(np.where(at_limit[space.shared], _HELD, _LITTLE))
    for part, at, local, share, own in zip(likelihood.parts, columns, each, shares, places, strict=True):
        shared, others = space.shared[at], np.setdiff1d(np.arange(len(total)), own)
        sizes, axes = np.linalg.eigh(_schur_complement(total - share, own, others))
        sizes = np.maximum(sizes, _LITTLE)
        # At the joint optimum the other sites' gradient cancels this one's.
        centre = point[at][shared] - axes / sizes @ axes.T @ local.gradient[0, shared]
        yield part.penalised(
            part.space, Penalty(len(centre), partial(_quadratic, shared, centre, axes * np.sqrt(sizes)))
        )


def _quadratic(columns: Array, centre: Array, root: Array, coordinates: Variables) -> Variables:
    return ((coordinates[np.flatnonzero(columns)] - centre)[:, None] * root).sum()


def _schur_complement(information: Array, kept: Array, out: Array) -> Array:
    """The information on the `kept` coordinates, once those that are `out` are profiled."""
    system, cross = information[np.ix_(out, out)], information[np.ix_(out, kept)]
    return information[np.ix_(kept, kept)] - cross.T @ np.linalg.solve(system + _LITTLE * np.eye(len(system)), cross)
