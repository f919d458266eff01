"""Multiplicative error models of realized volatility with one regime (Engle and Gallo 2006)."""

from typing import ClassVar, Literal

from engine.basics import Progress
from engine.estimation.likelihood import maximize_from
from engine.models.base import Basis, Spec
from engine.models.mem.description import describe_mem
from engine.models.mem.model import MemModel, Term, skipped_days
from engine.models.mem.problem import Problem
from engine.models.results import Description
from engine.sample import Sample

ASYMMETRIC: tuple[Term, ...] = ("alpha", "gamma", "beta")
HETEROGENEOUS: tuple[Term, ...] = ("daily", "weekly", "monthly")


class LinearMemSpec(Spec[MemModel]):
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

    def _problem(self, days: Sample) -> Problem:
        return Problem(days, self.terms)


class MemSpec(LinearMemSpec):
    """MEM: realized volatility x = μ·ε with Gamma ε, and μ = ω + α·x + β·μ of the day before."""

    type: Literal["mem"] = "mem"
    terms: ClassVar[tuple[Term, ...]] = ("alpha", "beta")


class AmemSpec(LinearMemSpec):
    """Asymmetric MEM: after a negative return, μ responds to volatility by α + γ."""

    type: Literal["amem"] = "amem"
    terms: ClassVar[tuple[Term, ...]] = ASYMMETRIC


class HmemSpec(LinearMemSpec):
    """Heterogeneous MEM: μ is linear in the last day's, week's and month's mean volatility."""

    type: Literal["hmem"] = "hmem"
    terms: ClassVar[tuple[Term, ...]] = HETEROGENEOUS
