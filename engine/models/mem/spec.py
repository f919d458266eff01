"""Multiplicative error models of realized volatility: with one regime (Engle and Gallo 2006),
Markov-switching, or with a smooth transition (Gallo and Otranto 2015)."""

import datetime as dt
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StringConstraints, model_validator

from engine.basics import Floats, Progress, portion
from engine.estimation.likelihood import maximize, maximize_from
from engine.models.base import Basis, Spec
from engine.models.mem.description import LEAST_REGIME_DAYS, describe_mem, describe_smooth
from engine.models.mem.model import (
    ASYMMETRIC,
    HETEROGENEOUS,
    MemModel,
    StAmemModel,
    Term,
    skipped_days,
)
from engine.models.mem.problem import MemProblem
from engine.models.mem.smooth_problem import SmoothProblem
from engine.models.results import Description
from engine.notices import note
from engine.sample import Sample

_DAYS_PER_REGIME = 150

# Uploads store a covariate under its header in lower case.
ColumnName = Annotated[str, StringConstraints(min_length=1, max_length=64, to_lower=True)]


class _LinearSpec(Spec[MemModel]):
    """A MEM whose mean is linear in `terms`."""

    basis: ClassVar[Basis] = "realized"
    terms: ClassVar[tuple[Term, ...]]

    def fields(self) -> tuple[str, ...]:
        return ("realized_variance", *(["log_return"] if "gamma" in self.terms else []))

    def minimum_days(self) -> int:
        return 100 + skipped_days(self.terms)

    def estimate(self, days: Sample, previous: MemModel | None, progress: Progress) -> MemModel:
        problem = self._problem(days)
        warm = problem.theta(previous) if previous and problem.accepts(previous) else None
        best = maximize_from(problem.likelihood, warm, problem.starts, problem.region, progress)
        return problem.model(best.theta, best.converged)

    def describe(self, model: MemModel, days: Sample) -> Description:
        return describe_mem(self._problem(days), model, days)

    def refit_cost(self) -> float:
        return 3e-3

    def _problem(self, days: Sample) -> MemProblem:
        return MemProblem(days, self.terms)


class MemSpec(_LinearSpec):
    """MEM: realized volatility x = μ·ε with Gamma ε, and μ = ω + α·x + β·μ of the day before."""

    type: Literal["mem"] = "mem"
    terms: ClassVar[tuple[Term, ...]] = ("alpha", "beta")


class AmemSpec(_LinearSpec):
    """Asymmetric MEM: after a negative return, μ responds to volatility by α + γ."""

    type: Literal["amem"] = "amem"
    terms: ClassVar[tuple[Term, ...]] = ASYMMETRIC


class HmemSpec(_LinearSpec):
    """Heterogeneous MEM: μ is linear in the last day's, week's and month's mean volatility."""

    type: Literal["hmem"] = "hmem"
    terms: ClassVar[tuple[Term, ...]] = HETEROGENEOUS


class _MarkovSpec(_LinearSpec):
    regimes: Annotated[int, Field(ge=2, le=4)] = 3
    """The number of regimes; they count from 0 by rising average level."""
    transition_covariate: ColumnName | None = None
    """A covariate whose value on the day before moves the transition probabilities."""
    dummy_dates: Annotated[tuple[dt.date, ...], Field(max_length=20)] = ()
    """Days whose spike gets a constant of its own; those outside the sample are left out."""
    shared_dynamics: tuple[tuple[int, ...], ...] = ()
    """Groups of regimes, such as [[0, 2]], that differ only in omega and shape."""
    starts: Annotated[int, Field(ge=1, le=50)] = 5
    """Starting points of a first fit, since the likelihood has local maxima."""
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    """Seeds the starting points."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        members = [regime for group in self.shared_dynamics for regime in group]
        if (
            any(len(group) < 2 for group in self.shared_dynamics)
            or len(set(members)) < len(members)
            or not set(members) <= set(range(self.regimes))
        ):
            raise ValueError(
                f"Each group in shared_dynamics needs two or more of the regimes 0 to "
                f"{self.regimes - 1}, and no regime may appear twice; for example [[0, 1]]."
            )
        if len(set(self.dummy_dates)) < len(self.dummy_dates):
            raise ValueError("A date appears twice in dummy_dates. List each date once.")
        return self

    def fields(self) -> tuple[str, ...]:
        covariate = [self.transition_covariate] if self.transition_covariate else []
        return tuple(dict.fromkeys([*super().fields(), *covariate]))

    def minimum_days(self) -> int:
        return _DAYS_PER_REGIME * self.regimes + skipped_days(self.terms)

    def estimate(self, days: Sample, previous: MemModel | None, progress: Progress) -> MemModel:
        """The highest maximum, preferring those that converged and that use every regime.

        The likelihood grows without limit as a regime closes in on a few days, so height alone
        cannot decide. A warm start that passes both tests is kept without a new search.
        """
        problem = self._problem(days)

        def climb(start: Floats, report: Progress) -> tuple[bool, bool, float, MemModel]:
            found = maximize(problem.likelihood, [start], problem.region, progress=report)
            model = problem.model(found.theta, found.converged)
            if not problem.ordered:
                order = np.argsort(model.levels(), kind="stable")
                model = problem.model(problem.theta(model, order), found.converged)
            filled = model.filter(days).smoothed().sum(axis=0).min() >= LEAST_REGIME_DAYS
            return found.converged, bool(filled), found.log_likelihood, model

        results = []
        if previous is not None and problem.accepts(previous):
            results.append(climb(problem.theta(previous), portion(progress, 0, self.starts + 1)))
            converged, filled, _, model = results[0]
            if converged and filled:
                return model
        for index, start in enumerate(problem.starts(self.starts, self.seed), 1):
            results.append(climb(start, portion(progress, index, self.starts + 1)))
        return max(results, key=lambda result: result[:3])[3]

    def describe(self, model: MemModel, days: Sample) -> Description:
        description = super().describe(model, days)
        unused = [str(date) for date in self.dummy_dates if date not in model.dummies]
        if not unused:
            return description
        notice = note(
            "dummy_unused",
            f"Left out the dummy for {', '.join(unused)}: the model explains no such day in this "
            "sample. Check the date, or widen the sample.",
        )
        return replace(description, notices=(*description.notices, notice))

    def refit_cost(self) -> float:
        return 0.001 * self.regimes**3

    def _problem(self, days: Sample) -> MemProblem:
        leader = {regime: min(group) for group in self.shared_dynamics for regime in group}
        leaders = [leader.get(regime, regime) for regime in range(self.regimes)]
        groups = [sorted(set(leaders)).index(regime) for regime in leaders]
        dummy_dates = sorted(self.dummy_dates)
        return MemProblem(days, self.terms, groups, dummy_dates, self.transition_covariate)


class MsAmemSpec(_MarkovSpec):
    """Markov-switching asymmetric MEM: each hidden regime has its own level, dynamics and shape."""

    type: Literal["ms_amem"] = "ms_amem"
    terms: ClassVar[tuple[Term, ...]] = ASYMMETRIC


class MsHmemSpec(_MarkovSpec):
    """Markov-switching heterogeneous MEM: daily, weekly and monthly terms in each hidden regime."""

    type: Literal["ms_hmem"] = "ms_hmem"
    terms: ClassVar[tuple[Term, ...]] = HETEROGENEOUS


class StAmemSpec(Spec[StAmemModel]):
    """Smooth-transition asymmetric MEM: α and β move along a logistic curve in a covariate."""

    type: Literal["st_amem"] = "st_amem"
    basis: ClassVar[Basis] = "realized"

    covariate: ColumnName | None = None
    """The covariate whose value on the day before drives the change; null takes the volatility."""

    def fields(self) -> tuple[str, ...]:
        covariate = [self.covariate] if self.covariate else []
        return tuple(dict.fromkeys(["realized_variance", "log_return", *covariate]))

    def minimum_days(self) -> int:
        return 250

    def estimate(
        self, days: Sample, previous: StAmemModel | None, progress: Progress
    ) -> StAmemModel:
        problem = SmoothProblem(days, self.covariate)
        warm = problem.theta(previous) if previous else None
        best = maximize_from(problem.likelihood, warm, problem.starts, problem.region, progress)
        return problem.model(best.theta, best.converged)

    def describe(self, model: StAmemModel, days: Sample) -> Description:
        return describe_smooth(SmoothProblem(days, self.covariate), model, days)

    def refit_cost(self) -> float:
        return 8e-3
