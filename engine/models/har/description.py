"""A fitted HAR's tables: standard errors, the threshold's profile, diagnostics and warnings."""

import numpy as np
from pydantic import JsonValue

from engine.basics import Flags, Floats, finite
from engine.estimation.confidence_set import CRITICAL_VALUE, confidence_set
from engine.estimation.least_squares import (
    LeastSquares,
    least_squares,
    newey_west_in_basis,
    newey_west_lags,
)
from engine.estimation.mixture import ReturnMixture
from engine.estimation.threshold_search import ThresholdSearch
from engine.models.har.design import COEFFICIENTS, Switch, largest_root, regression, row_regimes
from engine.models.har.model import HarModel, RegimeFits, fit_regimes
from engine.models.results import Description, Parameter, Profile, Statistics, Threshold
from engine.notices import Notice, caution
from engine.sample import Sample

_THIN_REGIME_ROWS = 30
_EXACT_FIT = 1e-20  # of the response's sum of squares: what is left is rounding
_ERROR_MOMENTS = {
    "volatility": "mean_squared_error_ratio",
    "variance": "mean_root_error_ratio",
    "log": "error_variance",
}


def describe_har(model: HarModel, days: Sample, search: ThresholdSearch | None) -> Description:
    """`search` is the one that found the thresholds; None if there are none or they were fixed."""
    width = len(model.coefficients[0])
    design, response = regression(days, model.scale, jumps=width > 4)
    regime, count = row_regimes(days, model.scale, model.switch)
    fitted = fit_regimes(design, response, regime, count)
    variances = [
        _coefficient_variances(fit, regime == index, fitted.residuals)
        for index, fit in enumerate(fitted.fits)
    ]
    parameters = tuple(
        Parameter(
            name=name,
            regime=None if model.switch is None else index,
            estimate=estimate,
            std_error=finite(np.sqrt(max(variance, 0))) if fit.rank == width else None,
        )
        for index, fit in enumerate(fitted.fits)
        for name, estimate, variance in zip(
            COEFFICIENTS, model.coefficients[index], variances[index], strict=False
        )
    )

    rounding = _EXACT_FIT * float(response @ response)
    ssr, total = float(fitted.residuals @ fitted.residuals), len(response) * np.var(response)
    f_statistic = threshold = None
    profiles: tuple[Profile, ...] = ()
    if model.switch is not None:
        if ssr > rounding:
            linear = search.linear_ssr if search else least_squares(design, response).ssr
            f_statistic = len(response) * (linear - ssr) / ssr
        if search is not None:
            profiles = _profiles(search, model.switch, max(ssr, rounding) / len(response))
        threshold = Threshold(
            trigger=model.switch.trigger,
            lag=model.switch.lag,
            values=model.switch.thresholds,
            confidence_set=_united_sets(profiles) if profiles else None,
        )
    statistics = Statistics(
        r_squared=1 - ssr / total if total > rounding else None, f_statistic=f_statistic
    )
    rows = np.bincount(regime, minlength=count)
    mixed = rows / rows.sum() @ np.array(model.later_coefficients)
    return Description(
        parameters,
        statistics,
        fitted.residuals,
        threshold,
        profiles,
        _diagnostics(model, days, rows.tolist(), mixed),
        (*_regime_notices(model, fitted), *_stability_notices(model, mixed)),
    )


def _coefficient_variances(fit: LeastSquares, rows: Flags, residuals: Floats) -> Floats:
    """Of one regime. Its regressors are zero on the other days, which still count as lags."""
    basis = np.zeros((len(rows), fit.rank))
    basis[np.flatnonzero(rows)] = fit.basis
    return np.diag(newey_west_in_basis(basis, fit.to_basis, residuals))


def _profiles(
    search: ThresholdSearch, switch: Switch, error_variance: float
) -> tuple[Profile, ...]:
    """LR(τ) = (S(τ) − S(τ̂)) / σ̂², with each threshold kept on its own side of the other."""
    profiles = []
    for index in range(len(switch.thresholds)):
        lower, upper = switch.thresholds[:index], switch.thresholds[index + 1 :]
        candidates, ssr = search.profile(switch.lag, lower + upper)
        own = (candidates > max(lower, default=-np.inf)) & (candidates < min(upper, default=np.inf))
        ratios = (ssr[own] - ssr[own].min()) / error_variance
        profiles.append(Profile("ssr", candidates[own], ssr[own], ratios, CRITICAL_VALUE))
    return tuple(profiles)


def _united_sets(profiles: tuple[Profile, ...]) -> tuple[tuple[float, float], ...]:
    pieces = [confidence_set(each.thresholds, each.likelihood_ratios) for each in profiles]
    united: list[tuple[float, float]] = []
    for low, high in sorted(piece for own in pieces for piece in own):
        if united and low <= united[-1][1]:
            united[-1] = (united[-1][0], max(high, united[-1][1]))
        else:
            united.append((low, high))
    return tuple(united)


def _diagnostics(
    model: HarModel, days: Sample, rows: list[int], mixed: Floats
) -> dict[str, JsonValue]:
    diagnostics: dict[str, JsonValue] = {
        "persistence": float(mixed[1:].sum()),
        "largest_root": largest_root(mixed),
        _ERROR_MOMENTS[model.scale]: model.error_moment,
        "newey_west_lags": newey_west_lags(sum(rows)),
    }
    if model.switch is not None:
        diagnostics["regimes"] = [
            {"regime": index, "n_obs": rows[index], "persistence": sum(coefficients[1:])}
            for index, coefficients in enumerate(model.coefficients)
        ]
    both = days.having(("log_return",))
    if len(both) >= _THIN_REGIME_ROWS:
        volatility = np.sqrt(both.realized_variance)
        mixture = ReturnMixture.estimate(both.log_return, volatility)
        diagnostics["return_mixture"] = {
            **mixture.model_dump(),
            "mean_volatility": float(volatility.mean()),
        }
    return diagnostics


def _regime_notices(model: HarModel, fitted: RegimeFits) -> list[Notice]:
    notices = []
    for index, fit in enumerate(fitted.fits):
        place = "the sample" if model.switch is None else f"regime {index}"
        if fit.rank < len(fit.coefficients):
            notices.append(
                caution(
                    "weak_estimates",
                    f"The regressors are collinear in {place}, so its coefficients are not unique "
                    "and have no standard errors. Look for a column that is constant or repeats.",
                )
            )
        if len(fit.residuals) < _THIN_REGIME_ROWS:
            notices.append(
                caution(
                    "thin_regime",
                    f"Only {len(fit.residuals)} days fall in {place}, so its coefficients are "
                    "unreliable. Fit more days, raise trim, or move a fixed threshold.",
                )
            )
    return notices


def _stability_notices(model: HarModel, mixed: Floats) -> list[Notice]:
    subject = "The process" if model.switch is None else "The mix of the regimes"
    if model.switch is not None and model.switch.trigger == "self":
        # A self-exciting process that runs away stays in its top regime.
        subject, mixed = "The top regime", np.array(model.coefficients[-1])
    if (root := largest_root(mixed)) < 1:
        return []
    return [
        caution(
            "explosive_fit",
            f"{subject} is explosive (persistence {mixed[1:].sum():.3f}, largest root "
            f"{root:.3f}), so long forecasts do not revert to a mean. Fit more days, or use the "
            "log scale.",
        )
    ]
