"""A SETAR mean with a threshold GARCH(1,1) variance (Li and Li 1996; Márquez and others 2006).

    h(t) = omega + alpha·y(t−1)² + beta·h(t−1),

where y is the mean's residual and every coefficient is that of the regime which r(t−1) picks.
"""

import numpy as np

from engine.basics import Floats, Ints
from engine.models.base import Method, Model
from engine.models.ceiling import capped_paths
from engine.models.likelihood import Estimates
from engine.models.results import Paths, Regimes
from engine.models.setar.forecast import Batch, Day, simulate
from engine.models.setar.kernels import recurse, run_batch
from engine.models.setar.mean import SetarMean
from engine.models.two_regimes import observed_regimes, regime_chances
from engine.sample import Sample

_NAMES = ("omega", "alpha", "beta")


class SetarTgarchModel(Model):
    mean: SetarMean
    dynamics: tuple[tuple[float, ...], ...]
    """Each regime's omega, alpha and beta."""
    nu: float | None
    sample_variance: float
    """Also the variance of the first day."""
    persistence_limit: float
    """The bound that the fit put on the mean of the regimes' alpha + beta."""

    @property
    def first_origin(self) -> int:
        return self.mean.lags - 1

    def paths(self, days: Sample, origins: Ints, steps: int, method: Method) -> Paths:
        returns = days.log_return[: origins.max(initial=self.first_origin) + 1]
        first = self.filtered(np.append(returns, 0.0))[1][origins - self.first_origin]
        variance, low_chance = self._simulate(returns, origins, first, steps, method)
        return capped_paths(variance, self.sample_variance, regime_chances(low_chance))

    def estimates(self) -> Estimates:
        variance: Estimates = {
            (name, regime): value
            for regime, values in enumerate(self.dynamics)
            for name, value in zip(_NAMES, values, strict=True)
        }
        tail: Estimates = {} if self.nu is None else {("nu", None): self.nu}
        return {**self.mean.estimates(), **variance, **tail}

    def persistence(self) -> float:
        """The daily factor by which a high variance is expected to change.

        Without a mean it is the regimes' average alpha + beta, since a high variance makes
        both as likely whatever the threshold. The autoregression tilts that, so it is simulated,
        with every term that a high variance dwarfs set to zero.
        """
        coefficients = tuple((0.0, *values[1:]) for values in self.mean.coefficients)
        scale_free = self.model_copy(
            update={
                "mean": SetarMean(threshold=0, coefficients=coefficients, lags=self.mean.lags),
                "dynamics": tuple((1e-200, alpha, beta) for _, alpha, beta in self.dynamics),
            }
        )
        origin, settled, steps = np.array([self.first_origin]), 16, 128
        calm = np.zeros(self.mean.lags)
        path = scale_free._simulate(calm, origin, np.ones(1), steps, Method())[0][0]
        last = int(np.sum(path > 1e-60)) - 1  # returns are kept in single precision
        first = min(settled, last // 2)
        return float(path[last] / path[first]) ** (1 / (last - first)) if last else 0.0

    def _simulate(
        self, returns: Floats, origins: Ints, first: Floats, steps: int, method: Method
    ) -> tuple[Floats, Floats]:
        dynamics = np.array(self.dynamics)

        def run(batch: Batch, day: Day, variance: Floats, low_next: Floats) -> None:
            run_batch(batch, day, first, dynamics, variance, low_next)

        return simulate(self.mean, self.nu, returns, origins, steps, method, run)

    def regimes(self, days: Sample) -> Regimes:
        return observed_regimes(self.mean.low(days.log_return))

    def filtered(self, returns: Floats) -> tuple[Floats, Floats]:
        """The residual and its variance on each day after the start-up."""
        residuals = self.mean.residuals(self.mean.rows(returns))
        low, dynamics = self.mean.low(returns), np.array(self.dynamics)
        unwanted = np.empty((len(low), 0))
        return residuals, recurse(
            residuals, low, dynamics, self.sample_variance, unwanted, unwanted
        )
