"""A linear MEM's likelihood as the optimiser sees it: θ, its limits and its starting points."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from engine.basics import Floats, Ints
from engine.estimation.region import Region
from engine.models.likelihood import Estimates, Problem
from engine.models.mem.kernels import filter_mem
from engine.models.mem.model import Design, MemModel, Table, Term, persistence_weights, skipped_days
from engine.models.mem.shared import (
    LEAST_OMEGA,
    LOG_SHAPE_BOUNDS,
    MAX_PERSISTENCE,
    Covariate,
    volatility,
)
from engine.sample import Sample

_LEAST_TRANSITION = 1e-6
_LOGIT_LIMIT = 12.0
_SLOPE_LIMIT = 5.0  # for one standard deviation of the covariate
_LEVEL_BOUNDS = (1e-3, 100.0)  # in units of the mean volatility

# How a first guess splits the persistence.
_SHARES = {"alpha": 0.25, "gamma": 0.1, "beta": 0.7, "daily": 0.4, "weekly": 0.4, "monthly": 0.2}


class MemProblem(Problem):
    """θ = (ω, each group's dynamics, log shapes, switches, slopes, dummies), with x of mean one.

    Where regimes share dynamics their labels matter, so θ holds the average levels in place of ω
    and keeps them in order. A switch is the probability of moving to another regime, which can
    then reach its bound exactly; with a covariate, it is the log odds against staying.
    """

    def __init__(
        self,
        days: Sample,
        terms: tuple[Term, ...],
        groups: Sequence[int] = (0,),
        dummy_dates: Sequence[dt.date] = (),
        covariate: str | None = None,
    ) -> None:
        """`groups[j]` numbers the dynamics that regime j uses, from 0."""
        x = volatility(days)
        explained = days.dates[max(skipped_days(terms), 1) :]
        self.terms, self.count = terms, len(groups)
        self.scale, self.sample_variance = float(np.mean(x)), float(np.mean(x**2))
        self.dummy_dates = [date for date in dummy_dates if np.datetime64(date) in explained]
        self.covariate = None if covariate is None else Covariate.fitted(covariate, days)
        self.design = Design.of(days, terms, self.dummy_dates, self.covariate, self.scale)
        self.ordered = len(set(groups)) < len(groups)
        self._weights = persistence_weights(terms)
        self._moves = ~np.eye(self.count, dtype=np.bool_)

        self.labels = []
        regimes = [f" in regime {j}" if self.count > 1 else "" for j in range(self.count)]
        moves = [f"from regime {i} to {j}" for i, j in np.argwhere(self._moves)]
        leaders = [regimes[groups.index(group)] for group in range(max(groups) + 1)]
        first = "the average level" if self.ordered else "omega"
        self._omega = self._add([first + regime for regime in regimes])
        dynamics = self._add([term + regime for regime in leaders for term in terms])
        self._shared = dynamics.reshape(-1, len(terms))
        self.dynamics = self._shared[list(groups)]
        self._shape = self._add([f"shape{regime}" for regime in regimes])
        self._switch = self._add([f"the transition {move}" for move in moves])
        self._slope = self._add([f"the slope {move}" for move in moves if covariate is not None])
        self._dummy = self._add([f"dummy_{date}" for date in self.dummy_dates])
        self._slots = self._kernel_slots()
        self.region, self.constraints = self._region(leaders)

    def likelihood(self, theta: Floats) -> tuple[float, Floats]:
        from scipy.special import digamma

        natural, jacobian = self._natural(theta)
        # Slot −1 reads this zero.
        values = np.append(natural, 0.0)[self._slots]
        width = self.design.regressors.shape[1] + 1
        shapes = np.exp(values[:, width])
        scores = np.empty((len(self.design.x), len(theta)))
        total = filter_mem(
            self.design.x,
            self.design.regressors,
            self.design.driver,
            self.design.first_mean,
            values[:, :width].copy(),
            shapes,
            digamma(shapes),
            values[:, width + 1 : width + 1 + self.count].copy(),
            values[:, width + 1 + self.count :].copy(),
            self._slots,
            scores,
        )[0]
        return total, scores @ jacobian if self.count > 1 else scores

    def model(self, theta: Floats, converged: bool = True) -> MemModel:
        natural = self._natural(theta)[0]
        odds = np.exp(self._matrix(natural[self._switch]))
        return MemModel(
            converged=converged,
            terms=self.terms,
            omega=tuple((self.scale * natural[self._omega]).tolist()),
            coefficients=_table(theta[self.dynamics]),
            shape=tuple(np.exp(theta[self._shape]).tolist()),
            transitions=_table(odds / odds.sum(axis=1, keepdims=True)),
            slopes=_table(self._matrix(theta[self._slope])),
            covariate=self.covariate,
            dummies=dict(zip(self.dummy_dates, self.scale * theta[self._dummy], strict=True)),
            sample_variance=self.sample_variance,
        )

    def estimates(self, theta: Floats) -> Estimates:
        model = self.model(theta)
        table: dict[tuple[str, int | None], float] = {}
        for j in range(self.count):
            regime = j if self.count > 1 else None
            common = bool(np.all(self.dynamics == self.dynamics[0]))
            table["omega", regime] = model.omega[j]
            for term, value in zip(model.terms, model.coefficients[j], strict=True):
                table[term, None if common else j] = value
            table["shape", regime] = model.shape[j]
            if regime is not None:
                table |= {(f"to_{k}", j): chance for k, chance in enumerate(model.transitions[j])}
            if model.covariate is not None:
                for k, slope in enumerate(model.slopes[j]):
                    if k != j:
                        table[f"transition_slope_to_{k}", j] = slope / model.covariate.spread
        return table | {(f"dummy_{date}", None): lift for date, lift in model.dummies.items()}

    def accepts(self, model: MemModel) -> bool:
        """Whether an earlier estimate has the form to serve as a start."""
        return model.terms == self.terms and len(model.omega) == self.count

    def theta(self, model: MemModel, order: Ints | None = None) -> Floats:
        """The θ of a model, which may come from other days; `order` relabels its regimes."""
        order = np.arange(self.count) if order is None else order
        theta = self._packed(
            model.levels()[order] / self.scale,
            np.array(model.coefficients)[order],
            np.array(model.shape)[order],
            np.array(model.transitions)[order][:, order],
        )
        if self.covariate is not None:
            theta[self._slope] = np.array(model.slopes)[order][:, order][self._moves]
        for slot, date in zip(self._dummy, self.dummy_dates, strict=True):
            if date in model.dummies:
                theta[slot] = model.dummies[date] / self.scale
        return self.region.snapped(theta)

    def starts(self, count: int = 1, seed: int = 0) -> list[Floats]:
        """First lasting regimes at spread levels, then seeded random guesses."""
        x, regimes = self.design.x, self.count
        rng = np.random.default_rng(seed)
        shares = np.array([_SHARES[term] for term in self.terms])
        shares /= shares @ self._weights
        shape = 1.5 / max(float(np.var(np.diff(np.log(x)))), 1e-3)
        starts = []
        for index in range(count):
            ranks = (np.arange(regimes) + 0.5) / regimes
            persistence = np.full(regimes, 0.85 if regimes > 1 else 0.95)
            leaving, shapes = np.full(regimes, 0.02), np.full(regimes, shape)
            if index:
                ranks += rng.uniform(-0.45, 0.45, regimes) / regimes
                persistence = 1 - np.exp(rng.uniform(np.log(0.02), np.log(0.25), regimes))
                leaving = np.exp(rng.uniform(np.log(0.005), np.log(0.3), regimes))
                shapes *= np.exp(rng.uniform(-0.7, 0.7, regimes))
            transitions = self._moves * leaving[:, None] / max(regimes - 1, 1)
            transitions += np.diag(1 - transitions.sum(axis=1))
            dynamics = np.outer(persistence, shares)
            starts.append(self._packed(np.quantile(x, ranks), dynamics, shapes, transitions))
        return starts

    def _packed(
        self, levels: Floats, dynamics: Floats, shapes: Floats, transitions: Floats
    ) -> Floats:
        theta = np.zeros(len(self.labels))
        theta[self._omega] = levels if self.ordered else levels * (1 - dynamics @ self._weights)
        theta[self.dynamics] = dynamics
        theta[self._shape] = np.log(shapes)
        if self.covariate is not None:
            transitions = np.log(transitions / np.diag(transitions)[:, None])
        theta[self._switch] = transitions[self._moves]
        if self.dummy_dates:
            rows = np.argmax(self.design.regressors[:, -len(self._dummy) :], axis=0)
            theta[self._dummy] = np.maximum(self.design.x[rows] - self.design.x[rows - 1], 0)
        return theta

    def _natural(self, theta: Floats) -> tuple[Floats, Floats]:
        """θ with ω for levels and log odds for switches, and its derivative."""
        natural, jacobian = theta.copy(), np.eye(len(theta))
        if self.ordered:
            levels, reversion = theta[self._omega], 1 - theta[self.dynamics] @ self._weights
            natural[self._omega] = levels * reversion
            jacobian[self._omega, self._omega] = reversion
            jacobian[self._omega[:, None], self.dynamics] = -np.outer(levels, self._weights)
        if self.count > 1 and self.covariate is None:
            rows = self._switch.reshape(self.count, -1)
            staying = 1 - theta[rows].sum(axis=1, keepdims=True)
            natural[rows] = np.log(theta[rows] / staying)
            jacobian[rows[:, :, None], rows[:, None, :]] = 1 / staying[:, :, None]
            jacobian[rows, rows] += 1 / theta[rows]
        return natural, jacobian

    def _add(self, labels: list[str]) -> Ints:
        self.labels = [*self.labels, *labels]
        return np.arange(len(self.labels) - len(labels), len(self.labels))

    def _matrix(self, moves: Floats | Ints, fill: float = 0) -> Floats:
        """Values for the moves between regimes, if there are any, as a square matrix."""
        matrix = np.full((self.count, self.count), fill, np.float64)
        if len(moves):
            matrix[self._moves] = moves
        return matrix

    def _kernel_slots(self) -> Ints:
        carried = "beta" in self.terms
        columns = [
            self._omega,
            self.dynamics[:, :-1] if carried else self.dynamics,
            np.tile(self._dummy, (self.count, 1)),
            self.dynamics[:, -1] if carried else np.full(self.count, -1),
            self._shape,
            self._matrix(self._switch, fill=-1),
            self._matrix(self._slope, fill=-1),
        ]
        return np.ascontiguousarray(np.column_stack(columns), np.int64)

    def _region(self, leaders: list[str]) -> tuple[Region, list[str]]:
        """The limits of θ, and the names of the linear constraints among them."""
        size = len(self.labels)
        lower, upper, axes = np.zeros(size), np.full(size, np.inf), np.eye(size)
        constraints: dict[str, tuple[Floats, float]] = {}
        lower[self._omega] = LEAST_OMEGA
        lower[self._shape], upper[self._shape] = LOG_SHAPE_BOUNDS
        for regime, slots in zip(leaders, self._shared, strict=True):
            constraints[f"the persistence{regime}"] = self._weights @ axes[slots], MAX_PERSISTENCE
            if "gamma" in self.terms:
                alpha, gamma = slots[self.terms.index("alpha")], slots[self.terms.index("gamma")]
                lower[gamma] = -np.inf
                constraints[f"alpha + gamma{regime}"] = -axes[alpha] - axes[gamma], 0.0
        if self.ordered:
            lower[self._omega], upper[self._omega] = _LEVEL_BOUNDS
            for low, high in pairwise(self._omega):
                name = f"the gap between the levels of regimes {low} and {high}"
                constraints[name] = axes[low] - axes[high], 0.0
        if self.covariate is not None:
            lower[self._switch], upper[self._switch] = -_LOGIT_LIMIT, _LOGIT_LIMIT
            lower[self._slope], upper[self._slope] = -_SLOPE_LIMIT, _SLOPE_LIMIT
        elif self.count > 1:
            lower[self._switch] = _LEAST_TRANSITION
            for j, slots in enumerate(self._switch.reshape(self.count, -1)):
                name = f"the probability of staying in regime {j}"
                constraints[name] = axes[slots].sum(axis=0), 1 - _LEAST_TRANSITION
        rows, limits = zip(*constraints.values(), strict=True)
        return Region(lower, upper, rows, limits), list(constraints)


def _table(matrix: Floats) -> Table:
    return tuple(map(tuple, matrix.tolist()))
