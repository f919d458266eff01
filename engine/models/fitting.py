"""Fit any spec to a sample, and forecast with the result."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.basics import Floats, InputError, Ints, Progress, finite, no_progress
from engine.damage.days import Treated, tempered
from engine.damage.findings import damage_notices
from engine.damage.scan import HALTED
from engine.damage.treatment import evidence, measured_variances, treat
from engine.estimation.residuals import residual_diagnostics
from engine.models.base import Basis, Method, Model, Spec
from engine.models.results import Description, Paths, Regimes
from engine.models.usable_days import estimation_days, gap_notices, origin_day, usable_days
from engine.notices import Notice, caution, note
from engine.sample import Sample

_MATERIAL_CHANGE = 0.01  # of a column's mean square; a vendor's small revision is no news
# The doubts about an estimate that also hold for every forecast from it.
_LASTING_DOUBTS = (
    "explosive_fit",
    "extreme_estimates",
    "persistence_at_limit",
    "thin_regime",
    "weak_estimates",
)


@dataclass(frozen=True)
class Fitted:
    """A spec with its estimate. It forecasts from any sample that runs on from its own."""

    spec: Spec[Any]
    model: Model
    first_day: dt.date
    last_day: dt.date
    return_scale: float | None  # see `return_variances`
    mean_squares: tuple[float, ...] = ()  # of each field over the sample, as it was when fitted
    doubts: tuple[Notice, ...] = ()
    repair: bool = True  # False: the model sees the data exactly as stored
    on_returns: bool = False  # the sample had too little of the measure that the spec would take

    @property
    def basis(self) -> Basis:
        return "return" if self.on_returns else self.spec.basis

    def days(self, sample: Sample) -> Treated:
        """The part of a sample that the model filters: its usable days since `first_day`."""
        days = evidence(treat(sample, self.repair), self.spec.fields())
        days = days.between(self.first_day, None)
        if len(days) <= self.model.first_origin:
            raise InputError(
                f"A forecast needs at least {self.model.first_origin + 1} days with "
                f"{' and '.join(self.spec.fields())} from {self.first_day} on, and there are "
                f"{len(days)}. Forecast from a later day, or fit again."
            )
        return days

    def forecast(self, sample: Sample, steps: int, method: Method | None = None) -> Paths:
        """The path from the sample's last usable day."""
        sample = treat(sample, self.repair)
        days = self.up_to_date(self.days(sample), sample)
        paths = self.paths(days, np.array([len(days) - 1]), steps, method or Method())
        return checked(paths, days.date(-1))

    def paths(self, days: Treated, origins: Ints, steps: int, method: Method) -> Paths:
        """The forecasts from rows of the usable `days`."""
        paths = self.model.paths(days, origins, steps, method)
        return on_basis(paths, self.basis, days.moving[origins])

    def return_variances(self, paths: Paths) -> Floats | None:
        """[origin, step]: the model's own, or its variance times the ratio in the fit's sample."""
        if paths.return_variance is not None or self.return_scale is None:
            return paths.return_variance
        return self.return_scale * paths.variance

    def up_to_date(self, days: Treated, sample: Treated) -> Treated:
        """Dates the last usable day as the origin, so that events ahead fall on the right steps."""
        if not self.spec.reads_events or days.dates[-1] == sample.dates[-1]:
            return days
        if sample.marked(HALTED)[-1] and not sample.events_between(days.date(-1), dt.date.max):
            return days  # or the calendar alone would move the figures of a halt
        origin = np.datetime64(origin_day(sample, days))
        return replace(days, dates=np.append(days.dates[:-1], origin))

    def revised_fields(self, sample: Sample) -> list[str]:
        """The fields that have changed materially in the fit's sample since it was fitted."""
        stored = treat(sample, repair=False).stored
        fields = fields_on(self.spec, self.basis)
        own = stored.between(self.first_day, self.last_day).having(fields)
        if not len(own) or stored.date(-1) < self.last_day:
            return []
        changes = zip(fields, self.mean_squares, strict=False)
        return [
            name
            for name, fitted in changes
            if abs(_mean_square(own, name) - fitted) > _MATERIAL_CHANGE * fitted
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model.model_dump(mode="json"),
            "first_day": self.first_day.isoformat(),
            "last_day": self.last_day.isoformat(),
            "return_scale": self.return_scale,
            "mean_squares": list(self.mean_squares),
            "doubts": [doubt.model_dump() for doubt in self.doubts],
            "repair": self.repair,
            "on_returns": self.on_returns,
        }

    @classmethod
    def from_json(cls, spec: Spec[Any], stored: dict[str, Any]) -> "Fitted":
        # Version 0.1.0 kept the share of idle days in some models.
        model = {name: value for name, value in stored["model"].items() if name != "stale_share"}
        return cls(
            spec,
            _model_class(spec).model_validate(model),
            dt.date.fromisoformat(stored["first_day"]),
            dt.date.fromisoformat(stored["last_day"]),
            stored["return_scale"],
            tuple(stored.get("mean_squares", ())),
            tuple(Notice.model_validate(doubt) for doubt in stored.get("doubts", ())),
            stored.get("repair", True),
            stored.get("on_returns", False),
        )


@dataclass(frozen=True)
class Fit:
    """Everything that one estimation gives."""

    fitted: Fitted
    days: Treated
    description: Description
    regimes: Regimes | None


def fit(
    spec: Spec[Any],
    sample: Sample,
    *,
    previous: Model | None = None,
    progress: Progress = no_progress,
    repair: bool = True,
) -> Fit:
    """Estimate `spec` on the days that have its fields. `previous` is a warm start.

    Without `repair`, damaged and extreme days count exactly as they are.
    """
    treated = treat(sample, repair)
    days = usable_days(spec, treated)
    estimated, basis = estimation_days(spec, days), spec.basis_on(days)
    model = spec.estimate(estimated, previous, progress)
    description = spec.describe(model, estimated)
    notices = [
        *gap_notices(spec, treated),
        *damage_notices(treated, basis == "realized"),
        *_tempering_notices(spec, days, estimated),
        *description.notices,
    ]
    if not model.converged:
        notices.append(
            caution(
                "not_converged",
                "The optimiser did not converge, so the estimates may not be the maximum. "
                "Use more days or a simpler model.",
            )
        )
    diagnostics = {
        "converged": model.converged,
        **residual_diagnostics(description.residuals),
        **description.diagnostics,
    }
    first_day, last_day = days.date(0), origin_day(treated, days)
    stored = treated.stored.between(first_day, last_day).having(fields_on(spec, basis))
    fitted = Fitted(
        spec,
        model,
        first_day,
        last_day,
        return_scale(basis, days),
        tuple(_mean_square(stored, name) for name in fields_on(spec, basis) if len(stored)),
        tuple(
            notice
            for notice in description.notices
            if notice.code in _LASTING_DOUBTS or notice.severity == "unreliable"
        ),
        repair,
        basis != spec.basis,
    )
    return Fit(
        fitted,
        days,
        replace(description, diagnostics=diagnostics, notices=tuple(notices)),
        model.regimes(days),
    )


def checked(paths: Paths, origin: dt.date) -> Paths:
    if not (np.isfinite(paths.variance).all() and (paths.volatility > 0).all()):
        raise InputError(
            f"The model's forecast from {origin} is not a finite positive number within "
            f"{paths.variance.shape[1]} days. Ask for a shorter horizon, or fit another model."
        )
    return paths


def fields_on(spec: Spec[Any], basis: Basis) -> tuple[str, ...]:
    """The spec's fields, with the measure if it takes one without needing it."""
    measure = ("realized_variance",) if basis == "realized" else ()
    return tuple(dict.fromkeys(spec.fields() + measure))


def on_basis(paths: Paths, basis: Basis, moving: Floats) -> Paths:
    """A model of returns forecasts a day on which the price moves; `moving` is its chance."""
    share = moving[:, None]
    if paths.return_variance is not None:
        own = share * paths.return_variance
        if basis == "realized":
            return replace(paths, return_variance=own)
        return replace(paths, volatility=np.sqrt(own), variance=own, return_variance=None)
    if basis == "realized" or np.all(moving == 1):
        return paths
    return replace(
        paths, variance=share * paths.variance, volatility=np.sqrt(share) * paths.volatility
    )


def return_scale(basis: Basis, days: Treated) -> float | None:
    """Turns the model's variance into the return's: `return_ratios`, or 1 on the return basis."""
    if basis == "return":
        return 1.0
    return finite(return_ratios(days, np.array([0]), np.array([len(days) - 1]))[0])


def return_ratios(days: Treated, starts: Ints, ends: Ints) -> Floats:
    """Σr² / Σ realized variance of the tempered days in each window, its last row included.

    NaN with under 20 days that have both.
    """
    limited = tempered(days)
    squares, realized = limited.log_return**2, measured_variances(limited)
    both = ~np.isnan(squares + realized)

    def sums(values: Floats) -> Floats:
        running = np.append(0, np.cumsum(np.where(both, values, 0)))
        totals: Floats = running[ends + 1] - running[starts]
        return totals

    above, below = sums(squares), sums(realized)
    known = (sums(np.ones(len(both))) >= 20) & (above > 0) & (below > 0)
    return days.moving[ends] * np.where(known, above, np.nan) / np.where(known, below, 1)


def _tempering_notices(spec: Spec[Any], days: Sample, estimated: Sample) -> Iterator[Notice]:
    held = np.any([days.column(name) != estimated.column(name) for name in spec.fields()], axis=0)
    if held.any():
        yield note(
            "days_tempered",
            f"{held.sum()} extreme day(s), the last on {days.dates[held][-1]}, count in the "
            "estimate as at most 8 times the usual size. Forecasts see them whole.",
        )


def _model_class(spec: Spec[Any]) -> type[Model]:
    """The M of the `Spec[M]` that the spec derives from."""
    generics = (getattr(base, "__pydantic_generic_metadata__", {}) for base in type(spec).__mro__)
    model_class: type[Model] = next(meta["args"][0] for meta in generics if meta.get("args"))
    return model_class


def _mean_square(days: Sample, name: str) -> float:
    return float(np.mean(days.column(name) ** 2))
