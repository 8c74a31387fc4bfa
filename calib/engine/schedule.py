"""When the engine stops, and what happens there."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calib.engine.layout import UNSEEN
from calib.support.types import Array

_BY_NODE = ("times", "noise_time", "uncertain", "covariates", "removals")
_BY_COUNT = ("count_nodes", "targets", "log_counts", "efforts", "uses", "afresh")


@dataclass(frozen=True)
class Schedule:
    """Nodes in time. At each, process noise is added, the counts are filtered, and then removals are taken."""

    times: Array  # [node]
    noise_time: Array  # [node]: the length of time whose process noise arrives here
    uncertain: Array  # [node]: whether the state can still be uncertain after the counts
    covariates: Array  # [node, column], acting until the next node: those that the model names, then one for each link
    links: Array  # [link, 2]: the parameter that a covariate drives, and whether it multiplies (1) or adds (0)
    removals: Array  # [node, state], less the releases. An infinite one takes all that there are
    count_nodes: Array  # [count], ascending
    targets: Array  # [count]: an index into the states, then the observables
    log_counts: Array  # [count]; for a censored count, its limit, and for a negative one, its size
    efforts: Array  # [count]: what its state or observable is multiplied by
    uses: Array  # [count]: see `layout`
    afresh: Array  # [count]: whether its observable is worked out again, after the earlier counts of its node

    @classmethod
    def bare(cls, times: Array, n_states: int, covariates: Array | tuple[()] = ()) -> Schedule:
        """A schedule with no counts or removals, and constant covariates."""
        nodes, none = len(times), np.zeros(0, np.int64)
        return cls(
            times=np.array(times, dtype=float),
            noise_time=np.zeros(nodes),
            uncertain=np.zeros(nodes, bool),
            covariates=np.tile(np.asarray(covariates, dtype=float), (nodes, 1)),
            links=none.reshape(0, 2),
            removals=np.zeros((nodes, n_states)),
            count_nodes=none,
            targets=none,
            log_counts=np.zeros(0),
            efforts=np.zeros(0),
            uses=none,
            afresh=np.zeros(0, bool),
        )

    @cached_property
    def layout(self) -> tuple[bytes, bytes]:
        """All but the counts' values, by node and by count. A schedule that is cut short has the beginning of each."""
        counted = np.bincount(self.count_nodes, minlength=len(self.times))
        by_node = np.column_stack(
            [self.times, self.noise_time, self.uncertain, counted, self.covariates, self.removals]
        )
        return by_node.tobytes(), np.column_stack([self.targets, self.uses, self.afresh, self.efforts]).tobytes()

    def first(self, nodes: int) -> Schedule:
        """The schedule cut short after that many nodes."""
        counts = np.searchsorted(self.count_nodes, nodes)
        by_node = {name: getattr(self, name)[:nodes] for name in _BY_NODE}
        return replace(self, **by_node, **{name: getattr(self, name)[:counts] for name in _BY_COUNT})

    def between(self, first: int, last: int) -> Schedule:
        """The schedule from node `first` to node `last`, both included, without counts."""
        return replace(self.first(0), **{name: getattr(self, name)[first : last + 1] for name in _BY_NODE})

    def observing_all(self, targets: int) -> Schedule:
        """The schedule with an unseen count of every state and observable at every node, to read a trajectory."""
        nodes = len(self.times)
        return replace(
            self,
            count_nodes=np.repeat(np.arange(nodes), targets),
            targets=np.tile(np.arange(targets), nodes),
            log_counts=np.zeros(nodes * targets),
            efforts=np.ones(nodes * targets),
            uses=np.full(nodes * targets, UNSEEN, np.int64),
            afresh=np.zeros(nodes * targets, bool),
        )

    def refined(self, pieces: int) -> Schedule:
        """The schedule with `pieces - 1` more nodes inside every gap, at which nothing happens."""
        position = np.arange((len(self.times) - 1) * pieces + 1) / pieces
        earlier = position.astype(int)
        original = position == earlier
        return replace(
            self,
            times=np.interp(position, np.arange(len(self.times)), self.times),
            noise_time=self.noise_time[earlier] * original,
            uncertain=self.uncertain[earlier],
            covariates=self.covariates[earlier],
            removals=np.where(original[:, None], self.removals[earlier], 0.0),
            count_nodes=self.count_nodes * pieces,
        )
