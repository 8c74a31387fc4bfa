"""A maximum-likelihood fit and its later analyses. AICc is from Hurvich & Tsai (1989, Biometrika 76)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np

from calib.design.design import Design
from calib.fitting.curvature import Curvature, measure_curvatures
from calib.fitting.diagnostics import review
from calib.fitting.optimum import Optimum
from calib.fitting.residual_checks import ResidualCheck, check_residuals
from calib.likelihood.evaluate import likelihood_of
from calib.support.flags import DEGENERACIES
from calib.support.notices import Notice
from calib.support.types import Array

Result = TypeVar("Result")


@dataclass(frozen=True)
class Key(Generic[Result]):
    """Names an analysis, and the type of its result. Every such result has `notices`."""

    name: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysed:
    analyses: Mapping[str, Any] = field(default_factory=dict)

    def get(self, key: Key[Result]) -> Result | None:
        return self.analyses.get(key.name)

    def __getitem__(self, key: Key[Result]) -> Result:
        return self.analyses[key.name]

    def has(self, key: Key[Any]) -> bool:
        """Whether that analysis has been run, even if it found nothing to do."""
        return key.name in self.analyses

    def having(self, key: Key[Result], result: Result | None) -> Self:
        return replace(self, analyses={**self.analyses, key.name: result})

    @property
    def later_notices(self) -> list[Notice]:
        return [notice for result in self.analyses.values() if result for notice in result.notices]


@dataclass(frozen=True, eq=False)
class FitResult(Analysed):
    design: Design
    optimum: Optimum
    curvature: Curvature
    checks: dict[str, ResidualCheck]
    notices: tuple[Notice, ...]
    seed: int

    @classmethod
    def at(cls, design: Design, optimum: Optimum, seed: int) -> FitResult:
        return cls.all_at([(design, optimum)], seed)[0]

    @classmethod
    def all_at(cls, found: Sequence[tuple[Design, Optimum]], seed: int) -> list[FitResult]:
        """The fit at each optimum, with its curvature and notices. The designs are of one kind."""
        likelihoods, fits = [likelihood_of(design) for design, _ in found], []
        curvatures = measure_curvatures(likelihoods, np.array([optimum.point for _, optimum in found]))
        for (design, optimum), likelihood, curvature in zip(found, likelihoods, curvatures, strict=True):
            checks = check_residuals(likelihood, optimum.point)
            notices = tuple(review(likelihood, optimum, curvature, checks))
            fits.append(cls(design, optimum, curvature, checks, notices, seed))
        return fits

    @property
    def title(self) -> str:
        return f"{self.design.label} ({self.design.error.name})"

    @property
    def log_likelihood(self) -> float:
        return self.optimum.log_likelihood

    @property
    def k(self) -> int:
        return len(self.design.space)

    @property
    def n(self) -> int:
        return self.design.n

    @property
    def aic(self) -> float:
        return 2 * self.k - 2 * self.log_likelihood

    @property
    def aicc(self) -> float | None:
        return corrected_aic(self.log_likelihood, self.k, self.n)

    @property
    def criterion(self) -> float:
        """AICc, or AIC where that does not exist."""
        return self.aic if self.aicc is None else self.aicc

    @property
    def rank(self) -> tuple[tuple[bool, bool], float]:
        """A key that sorts fits best first. Degenerate and aliased ones, and those without an AICc, come last."""
        return (not self.is_regular, self.aicc is None), round(self.criterion, 6)

    def is_within(self, gap: float, best: FitResult) -> bool:
        return self.rank[0] == best.rank[0] and self.rank[1] <= best.rank[1] + gap

    @property
    def bic(self) -> float:
        return self.k * math.log(self.n) - 2 * self.log_likelihood

    @property
    def values(self) -> dict[str, float]:
        return self.design.space.named(self.optimum.point)

    @property
    def column(self) -> Array:
        """The values as `[parameter, 1]`."""
        return self.design.space.values(self.optimum.point[None])

    @property
    def flags(self) -> list[str]:
        return list(dict.fromkeys(notice.code for notice in self.notices if notice.level == "flag"))

    @cached_property
    def is_regular(self) -> bool:
        return not any(notice.code in DEGENERACIES for notice in self.notices)


def corrected_aic(log_likelihood: float, k: int, n: int) -> float | None:
    """AICc = AIC + 2k(k + 1)/(n - k - 1), or None when n is at most k + 1."""
    return 2 * k - 2 * log_likelihood + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else None
