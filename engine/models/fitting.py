"""Fit any spec to a sample, and forecast with the result."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from engine.basics import Dates, Flags, InputError, Progress, no_progress
from engine.estimation.residuals import residual_diagnostics
from engine.models.base import Method, Model, Spec
from engine.models.results import Description, Paths, Regimes
from engine.notices import Notice, caution, note
from engine.sample import MEASURES, Sample

LONG_HOLE_DAYS = 14  # longer than any regular exchange holiday
_MATERIAL_CHANGE = 0.01  # of a column's mean square; a vendor's small revision is no news


@dataclass(frozen=True)
class Fitted:
    """A spec with its estimate. It forecasts from any sample that runs on from its own."""

    spec: Spec[Any]
    model: Model
    first_day: dt.date
    last_day: dt.date
    return_scale: float | None  # turns the model's variance into the variance of the return
    mean_squares: tuple[float, ...] = ()  # of each field over the sample, as it was when fitted

    def days(self, sample: Sample) -> Sample:
        """The part of a sample that the model filters: its usable days since `first_day`."""
        days = sample.between(self.first_day, None).having(self.spec.fields())
        if len(days) <= self.model.first_origin:
            raise InputError(
                f"A forecast needs at least {self.model.first_origin + 1} days with "
                f"{' and '.join(self.spec.fields())} from {self.first_day} on, and there are "
                f"{len(days)}. Forecast from a later day, or fit again."
            )
        return days

    def forecast(self, sample: Sample, steps: int, method: Method | None = None) -> Paths:
        """The path from the sample's last usable day."""
        days = self.days(sample)
        paths = self.model.paths(days, np.array([len(days) - 1]), steps, method or Method())
        if not (np.all(np.isfinite(paths.variance)) and np.all(paths.volatility > 0)):
            raise InputError(
                f"The model's forecast from {days.date(-1)} is not a finite positive number within "
                f"{steps} days. Ask for a shorter horizon, or fit another model."
            )
        return paths

    def revised_fields(self, days: Sample) -> list[str]:
        """The fields that have changed materially in the fit's sample since it was fitted."""
        own = days.between(None, self.last_day)
        if not len(own) or days.date(-1) < self.last_day:
            return []
        changes = zip(self.spec.fields(), self.mean_squares, strict=False)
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
        }

    @classmethod
    def from_json(cls, spec: Spec[Any], stored: dict[str, Any]) -> "Fitted":
        return cls(
            spec,
            _model_class(spec).model_validate(stored["model"]),
            dt.date.fromisoformat(stored["first_day"]),
            dt.date.fromisoformat(stored["last_day"]),
            stored["return_scale"],
            tuple(stored.get("mean_squares", ())),
        )


@dataclass(frozen=True)
class Fit:
    """Everything that one estimation gives."""

    fitted: Fitted
    days: Sample
    description: Description
    regimes: Regimes | None


def fit(
    spec: Spec[Any],
    sample: Sample,
    *,
    previous: Model | None = None,
    progress: Progress = no_progress,
) -> Fit:
    """Estimate `spec` on the days that have its fields. `previous` is a warm start."""
    days = usable_days(spec, sample)
    model = spec.estimate(days, previous, progress)
    description = spec.describe(model, days)
    notices = [*gap_notices(spec, sample, days), *description.notices]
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
    mean_squares = tuple(_mean_square(days, name) for name in spec.fields())
    return Fit(
        Fitted(spec, model, days.date(0), days.date(-1), return_scale(spec, days), mean_squares),
        days,
        replace(description, diagnostics=diagnostics, notices=tuple(notices)),
        model.regimes(days),
    )


def usable_days(spec: Spec[Any], sample: Sample) -> Sample:
    """The days that have the spec's fields. Refuses too few of them, or a constant column."""
    fields = spec.fields()
    for name in fields:
        if len(sample) and np.all(np.isnan(sample.column(name))):
            others = "" if name in MEASURES else ", ".join(sorted(set(sample.covariates) - {name}))
            raise InputError(
                f"The model {spec.type} needs {name}, and no day of the sample has it. "
                "Upload that column, or choose a model that does without it."
                + (f" The series has the covariates {others}." if others else "")
            )
    days = sample.having(fields)
    if len(days) < spec.minimum_days():
        raise InputError(
            f"Too few days: the model {spec.type} needs at least {spec.minimum_days()} with "
            f"{' and '.join(fields)}, and the sample has {len(days)}. Upload more days or widen "
            "the sample."
        )
    for name in fields:
        values = days.column(name)
        if np.ptp(values) <= 1e-9 * np.max(np.abs(values)):
            raise InputError(
                f"{name} is constant ({values[0]:g}) over the sample, so there is nothing to fit. "
                "Check the uploaded column."
            )
    return days


def return_scale(spec: Spec[Any], days: Sample) -> float | None:
    """Σr² / Σ realized variance on the realized basis, 1 on the return basis."""
    if spec.basis == "return":
        return 1.0
    both = days.having(("log_return", "realized_variance"))
    squares = float(np.sum(both.log_return**2))
    if len(both) < 20 or squares == 0:
        return None
    return squares / float(np.sum(both.realized_variance))


def _model_class(spec: Spec[Any]) -> type[Model]:
    """The M of the `Spec[M]` that the spec derives from."""
    generics = (getattr(base, "__pydantic_generic_metadata__", {}) for base in type(spec).__mro__)
    model_class: type[Model] = next(meta["args"][0] for meta in generics if meta.get("args"))
    return model_class


def _mean_square(days: Sample, name: str) -> float:
    return float(np.mean(days.column(name) ** 2))


def long_holes(dates: Dates) -> Flags:
    """Whether each step from one date to the next is too long to be a holiday."""
    return np.diff(dates).astype(np.int64) > LONG_HOLE_DAYS


def gap_notices(spec: Spec[Any], sample: Sample, days: Sample) -> list[Notice]:
    """Names the days of `sample` that are not among its usable `days`, and long holes."""
    notices = []
    skipped = np.setdiff1d(sample.dates, days.dates, assume_unique=True)
    # The first day of a price history never has a return; that is no news.
    skipped = skipped[skipped != sample.dates[0]]
    if len(skipped):
        notices.append(
            note(
                "days_skipped",
                f"Skipped {len(skipped)} day(s) that lack {' or '.join(spec.fields())}, from "
                f"{skipped[0]} to {skipped[-1]}.",
            )
        )
    if holes := np.count_nonzero(long_holes(days.dates)):
        widest = int(np.argmax(np.diff(days.dates)))
        notices.append(
            caution(
                "data_gap",
                f"The data has {holes} hole(s) of more than {LONG_HOLE_DAYS} calendar days; the "
                f"longest gap runs from {days.date(widest)} to {days.date(widest + 1)}. The model "
                "treats the days on either side as consecutive.",
            )
        )
    return notices
