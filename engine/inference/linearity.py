"""Hansen's (1999) bootstrap test of m regimes against m + 1, for the threshold HAR."""

from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from engine.basics import Floats, Frozen, InputError, Progress, no_progress
from engine.damage.days import tempered
from engine.damage.findings import damage_notices
from engine.damage.treatment import treat
from engine.estimation.threshold_search import Partition, ThresholdSearch, regime_of
from engine.inference.linearity_samples import Bootstrap, NullModel
from engine.inference.linearity_sweep import LANES, LaneSearch
from engine.models.har.design import MONTH, har_design, lagged, on_scale, trigger_values
from engine.models.har.spec import WIDEST_TRIM_OF_THREE, ThresholdHarSpec
from engine.models.usable_days import gap_notices, usable_days
from engine.notices import Noticed, caution, note
from engine.sample import Sample

__all__ = ["Bootstrap", "LinearityResult", "linearity_days", "linearity_test"]

_LEVELS = ("0.9", "0.95", "0.99")
_EXACT_FIT = 1e-12  # of the response's variance


class LinearityResult(Noticed, Frozen):
    statistic: float
    """F = n (S_null − S_alternative) / S_alternative, at the best lag and thresholds."""
    p_value: float
    """(1 + replications at or above the statistic) / (1 + replications)."""
    critical_values: dict[str, float]
    """The 0.9, 0.95 and 0.99 quantiles of the replications."""
    replications: int
    seed: int


def linearity_days(spec: ThresholdHarSpec, sample: Sample, null_regimes: int) -> Sample:
    """The days that the test would use. Quick: it refuses what can be refused without a search."""
    return tempered(usable_days(_alternative(spec, null_regimes), sample))


def linearity_test(
    spec: ThresholdHarSpec,
    sample: Sample,
    *,
    null_regimes: int = 1,
    replications: int = 500,
    bootstrap: Bootstrap = "wild",
    seed: int = 0,
    progress: Progress = no_progress,
) -> LinearityResult:
    """Test `null_regimes` against one more; `spec.regimes` plays no part.

    Each replication repeats the whole search over lags and thresholds. An exogenous trigger is
    held fixed.
    """
    if replications < 1 or seed < 0:
        raise InputError("replications must be at least 1, and seed at least 0.")
    days = linearity_days(spec, sample, null_regimes)
    statistic, replicated = _bootstrap(
        _alternative(spec, null_regimes), days, bootstrap=bootstrap, seed=seed
    )
    statistics = np.empty(replications)
    for index, value in enumerate(islice(replicated, replications)):
        statistics[index] = value
        if index % LANES == 0:
            progress(index / replications)
    progress(1.0)

    treated = treat(sample)
    notices = [*gap_notices(spec, treated), *damage_notices(treated, variances=True)]
    if spec.regimes > null_regimes + 1:
        notices.append(
            note(
                "test_scope",
                "This tests one regime against two, whatever the model's regimes. Set null_regimes "
                "to 2 to test two against three.",
            )
        )
    if bootstrap == "iid":
        notices.append(
            caution(
                "test_assumption",
                "The iid bootstrap assumes errors of constant variance, and rejects far too often "
                "on volatility data. Prefer wild.",
            )
        )
    if replications < 99:
        notices.append(
            caution(
                "few_replications",
                f"With {replications} replications the p-value cannot fall under "
                f"{1 / (replications + 1):.2g}, and the critical values are rough. Use 500 or "
                "more.",
            )
        )
    return LinearityResult(
        statistic=statistic,
        p_value=(1 + np.count_nonzero(statistics >= statistic)) / (1 + replications),
        critical_values={level: np.quantile(statistics, float(level)) for level in _LEVELS},
        replications=replications,
        seed=seed,
        notices=notices,
    )


def _alternative(spec: ThresholdHarSpec, null_regimes: int) -> ThresholdHarSpec:
    if null_regimes not in (1, 2):
        raise InputError("null_regimes must be 1 (against two regimes) or 2 (against three).")
    if spec.thresholds is not None:
        raise InputError(
            "The linearity test searches the thresholds in every replication. Leave thresholds "
            "out of the model."
        )
    if null_regimes == 2 and spec.trim > WIDEST_TRIM_OF_THREE:
        raise InputError(
            f"A test against three regimes needs a trim of at most {WIDEST_TRIM_OF_THREE}."
        )
    return spec.model_copy(update={"regimes": null_regimes + 1})


def _bootstrap(
    spec: ThresholdHarSpec, days: Sample, *, bootstrap: Bootstrap, seed: int
) -> tuple[float, Iterator[float]]:
    """The statistic for `spec.regimes` against one fewer, and its endless replications."""
    values = on_scale(days.realized_variance, spec.scale)
    # F does not depend on Y's level or units, and the cross-products keep more digits this way.
    values = (values - values.mean()) / values.std()
    own = spec.trigger == "self"
    trigger = values if own else trigger_values(days, spec.trigger, spec.scale)
    triggers = lagged(trigger, spec.lags())
    count = len(values) - MONTH
    min_rows = spec.min_rows(count)

    search = ThresholdSearch(har_design(values), values[MONTH:], triggers, min_rows)
    two, best = spec.partitions(search, count)
    if best.ssr <= _EXACT_FIT * count:
        raise InputError(
            "The regression fits exactly, so there are no errors to resample. Check the uploaded "
            "realized_variance."
        )
    linear = spec.regimes == 2
    statistic = _f(count, search.linear_ssr if linear else two.ssr, best)
    regime = regime_of(triggers[two.lag], () if linear else two.thresholds)
    switch = (two.lag, two.thresholds[0]) if own and not linear else ()
    null = NullModel(values, regime, bootstrap, seed, *switch)

    def searcher(rows: Floats, lane: int, by_lag: Mapping[int, Floats]) -> ThresholdSearch:
        columns = rows[:, lane::LANES]
        design = np.column_stack([np.ones(count), columns[:, :3]])
        return ThresholdSearch(design, columns[:, 3].copy(), by_lag, min_rows)

    def third_regime(search: ThresholdSearch, two: Partition | None) -> float:
        if two is None:
            return 0.0
        return _f(count, two.ssr, search.three_regimes(two.lag, two.thresholds[0]))

    def with_own_triggers() -> Iterator[float]:
        while True:
            paths, rows = null.draw()
            for lane in range(LANES):
                search = searcher(rows, lane, lagged(paths[:, lane].copy(), spec.lags()))
                two = search.two_regimes()
                yield _f(count, search.linear_ssr, two) if linear else third_regime(search, two)

    def with_fixed_triggers() -> Iterator[float]:
        lanes = LaneSearch(triggers, min_rows)
        while True:
            _, rows = null.draw()
            linear_ssr, partitions = lanes.two_regimes(rows)
            for lane, two in enumerate(partitions):
                if linear:
                    yield _f(count, linear_ssr[lane], two)
                else:
                    yield third_regime(searcher(rows, lane, triggers), two)

    rebuilt_trigger = own and bootstrap != "fixed_regressor"
    return statistic, with_own_triggers() if rebuilt_trigger else with_fixed_triggers()


def _f(rows: int, null_ssr: float, alternative: Partition | None) -> float:
    """Zero for a sample that has no room for another regime."""
    if alternative is None:
        return 0.0
    return rows * max(null_ssr - alternative.ssr, 0.0) / max(alternative.ssr, _EXACT_FIT * rows)
