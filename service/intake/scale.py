"""Finds units that cannot be right, and the option that would make them so."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from engine.basics import Floats
from engine.notices import Notice, caution
from service.core.fields import DAYS_PER_YEAR, FEWEST_JUDGED_ROWS, RATIO_LIMITS
from service.core.problems import Fault, InvalidInputError
from service.intake.batch import Batch
from service.intake.faults import listing
from service.intake.options import DailyOptions

_MAX_TYPICAL_VOLATILITY = 0.25
_WILD_RETURN = 0.5
_USUAL_RATIO, _USUAL_VOLATILITY = 1.5, 0.01
_OVERRIDE = "If the values are right as they stand, pass check_scale=false."
# A number in each unit, times the factor and to the power, is a daily variance.
_MEASURE_UNITS = {
    "variance": (1, 1),
    "percent_variance": (1e-4, 1),
    "volatility": (1, 2),
    "percent_volatility": (1e-2, 2),
    "annualized_volatility": (DAYS_PER_YEAR**-0.5, 2),
    "annualized_percent_volatility": (1e-2 * DAYS_PER_YEAR**-0.5, 2),
}
_RETURN_UNITS = {"decimal": 1.0, "percent": 1e-2}


@dataclass(frozen=True)
class _Sizes:
    """Each is None where fewer than FEWEST_JUDGED_ROWS rows tell."""

    ratio: float | None
    measure: float | None
    """The typical daily volatility, by the measure."""
    returns: float | None
    """The same, by the returns."""

    @property
    def ratio_is_wrong(self) -> bool:
        return self.ratio is not None and not RATIO_LIMITS[0] <= self.ratio <= RATIO_LIMITS[1]

    @property
    def volatility(self) -> float:
        return max(self.measure or 0, self.returns or 0)

    @property
    def are_wrong(self) -> bool:
        return self.ratio_is_wrong or self.volatility > _MAX_TYPICAL_VOLATILITY

    @property
    def oddness(self) -> float:
        """The distance, in logs, from a usual market."""
        sizes = (self.ratio, self.measure, self.returns)
        usual = (_USUAL_RATIO, _USUAL_VOLATILITY, _USUAL_VOLATILITY)
        pairs = zip(sizes, usual, strict=True)
        return sum(abs(math.log(size) - math.log(norm)) for size, norm in pairs if size)


def check_scale(
    batch: Batch, labels: Mapping[str, str], options: DailyOptions, series: str | None
) -> list[Notice]:
    """Refuse wrong units; return warnings of doubtful ones. `labels` are the fields' headers."""
    absent = np.full(len(batch.dates), np.nan)
    returns = batch.values.get("log_return", absent)
    measure = "realized_variance" if "realized_variance" in labels else "bipower_variation"
    variances = batch.values.get(measure, absent)
    closes = batch.values.get("adjusted_close", batch.values.get("close", absent))
    moves = np.concatenate([[np.nan], np.log(closes[1:] / closes[:-1])])

    def refuse(message: str, *fields: str) -> InvalidInputError:
        detail = (f"Series {series}: " if series else "") + f"{message} {_OVERRIDE}"
        row = int(batch.rows.min())
        faults = [Fault(row=row, column=labels[f], message=detail) for f in fields if f in labels]
        return InvalidInputError(detail, faults)

    if message := _headed_simple(labels.get("log_return", ""), options):
        raise refuse(message, "log_return")
    sizes = _sizes(returns, variances, moves)
    if sizes.are_wrong:
        cure = _cure(returns, variances, moves, options)
        raise refuse(f"The units cannot be right: {_symptom(sizes)}. {cure}", "log_return", measure)
    if sizes.ratio is None:
        if message := _headed_volatility(labels.get(measure, ""), variances, options):
            raise refuse(message, measure)
        if message := _headed_percent(labels.get("log_return", ""), returns, options):
            raise refuse(message, "log_return")
    shares = _known(batch.values.get("bipower_variation", absent) / variances)
    if len(shares) >= FEWEST_JUDGED_ROWS and not 0.05 <= (share := np.median(shares)) <= 20:
        raise refuse(
            f"Bipower variation is typically {share:.3g} times the realized variance; it should "
            "be near 1. Send both in the unit that measure_unit names.",
            "bipower_variation",
        )
    notices = []
    wild = (np.abs(returns) > _WILD_RETURN) | (variances > _WILD_RETURN**2)
    if len(wild) >= FEWEST_JUDGED_ROWS and wild.any():
        notices.append(
            caution(
                "extreme_value",
                f"The return or the daily volatility is beyond {_WILD_RETURN:.0%} on "
                f"{listing(batch.dates[wild], 5)}. Models take that for real: correct those days "
                "if they are in another unit, or hold a code for no value, such as -99.",
            )
        )
    if sizes.ratio is None and sizes.measure and not 3e-4 < sizes.measure < 0.08:
        notices.append(
            caution(
                "doubtful_unit",
                f"The typical daily volatility is {sizes.measure:.3%}, which is unusual. "
                f"Check measure_unit, which is {options.measure_unit}.",
            )
        )
    if sizes.ratio is None and options.return_unit == "percent" and (sizes.returns or 1) < 3e-4:
        notices.append(
            caution(
                "doubtful_unit",
                f"The typical return is {sizes.returns:.4%}, which is unusual. If column "
                f"{labels['log_return']} holds decimals, as percent cells of a workbook do, leave "
                "return_unit out.",
            )
        )
    if _are_simple(returns, moves):
        notices.append(
            caution(
                "doubtful_unit",
                f"Column {labels['log_return']} matches the simple returns of the closes, but was "
                "read as log returns. Pass return_kind=simple.",
            )
        )
    return notices


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _typical(returns: Floats) -> float:
    """A standard deviation that splits and bad ticks do not move."""
    sizes = np.sort(np.abs(returns))
    return float(sizes[int(0.68 * len(sizes))])


def _sizes(returns: Floats, variances: Floats, moves: Floats) -> _Sizes:
    paired = ~np.isnan(returns) & ~np.isnan(variances)
    known_variances = _known(variances)
    by_returns, by_closes = (
        _typical(known) if len(known) >= FEWEST_JUDGED_ROWS else None
        for known in map(_known, (returns, moves))
    )
    measure = ratio = None
    if len(known_variances) >= FEWEST_JUDGED_ROWS:
        measure = float(np.sqrt(np.median(known_variances)))
    # Returns that are all zero say nothing about units.
    if paired.sum() >= FEWEST_JUDGED_ROWS and returns[paired].any():
        ratio = float(np.mean(returns[paired] ** 2) / np.mean(variances[paired]))
    elif measure and by_closes:
        ratio = float(np.square(by_closes / measure))
    elif by_returns and by_closes:
        ratio = float(np.square(by_returns / by_closes))
    return _Sizes(ratio, measure, by_returns)


def _symptom(sizes: _Sizes) -> str:
    if sizes.ratio_is_wrong:
        return (
            f"the mean squared return is {sizes.ratio:.3g} times the mean variance, where real "
            "markets have 1 to 3"
        )
    return f"the typical daily volatility would be {100 * sizes.volatility:.4g}%"


def _cure(returns: Floats, variances: Floats, moves: Floats, options: DailyOptions) -> str:
    """The units under which the numbers look most like a market."""
    factor, power = _MEASURE_UNITS[options.measure_unit]
    written = variances ** (1 / power) / factor
    written_returns = returns / _RETURN_UNITS[options.return_unit]
    cures: dict[str, float] = {}
    for return_unit, measure_unit in product(_RETURN_UNITS, _MEASURE_UNITS):
        factor, power = _MEASURE_UNITS[measure_unit]
        sizes = _sizes(
            written_returns * _RETURN_UNITS[return_unit], (written * factor) ** power, moves
        )
        changes = []
        if return_unit != options.return_unit and sizes.returns is not None:
            changes.append(f"return_unit={return_unit}")
        if measure_unit != options.measure_unit and sizes.measure is not None:
            changes.append(f"measure_unit={measure_unit}")
        if changes and not sizes.are_wrong:
            cures[" and ".join(changes)] = sizes.oddness
    ranked = sorted(cures, key=lambda cure: cures[cure])
    if not ranked:
        return "No return_unit or measure_unit explains it, so check the columns and any outliers."
    others = [cure for cure in ranked[1:3] if cures[cure] < cures[ranked[0]] + 1.5]
    cure = f"Pass {ranked[0]}" + (f" (or else {', or '.join(others)})." if others else ".")
    if "return_unit=percent" in ranked[0] and options.return_kind == "log":
        cure += " Returns in percent are often simple ones, which take return_kind=simple as well."
    return cure


def _headed_volatility(label: str, variances: Floats, options: DailyOptions) -> str | None:
    known = _known(variances)
    headed = re.search(r"(?i)volatility|vol\b", label) and "volatility" not in options.measure_unit
    # Some call a variance "volatility"; a true one is hardly ever below 0.1% a day.
    if headed and len(known) and np.median(known) > 1e-3:
        units = ", ".join(unit for unit in _MEASURE_UNITS if "volatility" in unit)
        return (
            f"Column {label} is headed as a volatility, but would be read as a variance. "
            f"Set measure_unit to one of {units}."
        )
    return None


def _headed_percent(label: str, returns: Floats, options: DailyOptions) -> str | None:
    known = _known(returns)
    headed = re.search(r"(?i)%|percent|pct", label) and options.return_unit == "decimal"
    if headed and len(known) and _typical(known) > 0.1:
        return f"Column {label} is headed as a percentage. Pass return_unit=percent."
    return None


def _headed_simple(label: str, options: DailyOptions) -> str | None:
    if "simple" in label.lower() and options.return_kind == "log":
        return f"Column {label} is headed as simple returns. Pass return_kind=simple."
    return None


def _are_simple(returns: Floats, moves: Floats) -> bool:
    as_log, as_simple = (_known(np.abs(returns - move)) for move in (moves, np.expm1(moves)))
    return len(as_log) >= FEWEST_JUDGED_ROWS and bool(np.median(as_simple) < np.median(as_log) / 4)
