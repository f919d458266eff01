"""A supposed next day, for the question "what if tomorrow's return is...?"."""

from dataclasses import replace

import numpy as np

from engine.basics import Floats
from engine.sample import Sample
from service.forecasts.schemas import NextDay
from service.series.spacing import Spacing


def with_next_day(sample: Sample, calendar: str | None, supposed: NextDay | None) -> Sample:
    """The sample as it would be after an upload of that day's return and variance."""
    if supposed is None or supposed.next_return is None:
        return sample
    if not len((spacing := Spacing.of_sample(sample)).dates):
        return sample
    day = np.datetime64(spacing.dates_ahead(calendar, 1)[0], "D")
    earlier = int(np.searchsorted(sample.dates, day))
    is_stored = day in sample.dates[earlier:]  # with a covariate alone

    def ending(values: Floats, value: float | None = None) -> Floats:
        stored = values[earlier] if is_stored else np.nan
        return np.append(values[:earlier], stored if value is None else value)

    return replace(
        sample,
        dates=np.append(sample.dates[:earlier], day),
        log_return=ending(sample.log_return, supposed.next_return),
        realized_variance=ending(sample.realized_variance, supposed.next_realized_variance),
        bipower_variation=ending(sample.bipower_variation),
        covariates={name: ending(values) for name, values in sample.covariates.items()},
    )
