"""Xu's seven Monte Carlo designs and his S&P 500 table, printed as Markdown beside the paper's.

python -m benchmarks.replicate_xu [--trigger-lag 0]
"""

import argparse

import numpy as np
from scipy import stats

from engine.models.fitting import fit
from engine.models.realized_tsv.spec import RealizedTsvSpec
from engine.sample import Sample
from tests.support.data import reference_sample
from tests.support.threshold_sv import xu_samples

DAYS = 1000
COLUMNS = ("λ₀", "λ₁", "α₀", "α₁", "ρ₀", "ρ₁", "σ₀", "σ₁", "γ", "log-L")
# Volcast lists const, persistence, sigma and rho for one regime, then for the other.
PAPER_ORDER = [0, 4, 1, 5, 3, 7, 2, 6]

# The true values, in the order of COLUMNS.
DESIGNS = {
    1: (-0.5, -1, 0.6, 0.9, -0.1, -0.3, 1, 0.5, 0),
    2: (-0.5, -1, 0.6, 0.9, -0.1, -0.3, 1, 0.1, 0),
    3: (-0.5, -1, 0.6, 0.9, -0.1, -0.9, 1, 0.5, 0),
    4: (-0.5, -1, 0.1, 0.9, -0.1, -0.3, 1, 0.5, 0),
    5: (-0.5, -1, 0.6, 0.9, -0.1, -0.3, 1, 0.5, -0.02),
    6: (-0.5, -1, 0.6, 0.9, -0.1, -0.3, 1, 0.5, 0.02),
    7: (-0.1, -0.3, 0.8, 0.7, 0.1, -0.1, 0.4, 0.5, -0.5),
}
# Tables 1 to 7: the means and the RMSEs, by design and fitted threshold (None is searched).
PAPER = {
    (1, 0): ("-.5075 -1.0023 .5971 .8993 -.1002 -.3019 .9970 .4991",
             ".0926 .0433 .0270 .0121 .0454 .0403 .0327 .0160"),
    (2, 0): ("-.5101 -1.0004 .5978 .8998 -.0999 -.3012 .9977 .0998",
             ".0951 .0094 .0275 .0028 .0436 .0393 .0314 .0031"),
    (3, 0): ("-.5090 -1.0002 .5977 .9001 -.0997 -.9006 .9987 .4997",
             ".0839 .0196 .0239 .0050 .0453 .0063 .0314 .0093"),
    (4, 0): ("-.5003 -1.0007 .0988 .8997 -.0996 -.3018 .9971 .4995",
             ".0615 .0297 .0286 .0127 .0454 .0405 .0326 .0160"),
    (5, 0): (".4078 -1.0068 .9833 .8985 -.1070 -.3037 1.1236 .4994 nan -1579.1",
             ".9261 .0452 .3881 .0073 .0474 .0416 .1482 .0166"),
    (5, None): ("-.5132 -1.0071 .5975 .8984 -.0979 -.3024 .9960 .4998 -.0209 -1453.0",
                ".1138 .0413 .0295 .0062 .0594 .0355 .0412 .0142 .0012"),
    (6, 0): ("-.5108 -1.0781 .5968 .8248 -.0996 -.2015 .9978 .7214 nan -1267.3",
             ".0879 .1006 .0277 .0784 .0450 .1077 .0311 .2254"),
    (6, None): ("-.5049 -1.0002 .6023 .8999 -.0999 -.2997 1.0028 .4993 .0213 -1107.5",
                ".0851 .0466 .0268 .0140 .0437 .0421 .0307 .0172 .0023"),
    (7, 0): ("-.1955 -.3038 .7557 .6960 -.0230 -.1050 .4634 .4996 nan -1682.4",
             ".1017 .0368 .0531 .0318 .1314 .0459 .0653 .0166"),
    (7, None): ("-.1017 -.3051 .7974 .6951 .1078 -.1036 .3962 .4997 -.4968 -1628.6",
                ".0422 .0304 .0430 .0256 .0721 .0350 .0194 .0130 .0150"),
}  # fmt: skip
TABLE_9 = {
    0: "-.2256 -.2495 .7666 .7483 .0103 -.1705 .5272 .5420 nan -2786.9",
    None: "-.1635 -.2824 .7762 .7277 .1154 -.1433 .4887 .5447 -.5771 -2778.1",
}


def estimates(spec: RealizedTsvSpec, sample: Sample) -> list[float]:
    # The designs swing far more than any market does, and would be taken for damage.
    description = fit(spec, sample, repair=False).description
    values = [description.parameters[index].estimate for index in PAPER_ORDER]
    threshold = description.threshold.values[0] if spec.threshold is None else np.nan
    return [*values, threshold, description.statistics.log_likelihood]


def heading(title: str) -> None:
    print(f"\n### {title}\n\n| | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 1)}")


def row(label: str, values: object) -> None:
    numbers = np.array(values.split() if isinstance(values, str) else values, float)
    cells = ["" if np.isnan(x) else f"{x:.{1 if abs(x) > 100 else 4}f}" for x in numbers]
    print(f"| {label} | {' | '.join(cells + [''] * (len(COLUMNS) - len(cells)))} |")


def named(threshold: float | None) -> str:
    return "searched" if threshold is None else "γ = 0"


def run_design(number: int, lag: int) -> None:
    truth = np.array(DESIGNS[number])
    theta = truth[np.argsort(PAPER_ORDER)].reshape(2, 4)
    samples = xu_samples(theta, truth[8], DAYS, 1000 if number < 5 else 500, number, lag)
    heading(f"Design {number}")
    row("true", truth)
    for threshold in (0,) if number < 5 else (0, None):
        spec = RealizedTsvSpec(threshold=threshold, trigger_lag=lag)
        found = np.array([estimates(spec, sample) for sample in samples])
        means, errors = PAPER[number, threshold]
        prefix = f"{named(threshold)}: " if number >= 5 else ""
        row(f"{prefix}mean", found.mean(axis=0))
        row("*paper*", means)
        row(f"{prefix}RMSE", np.sqrt(np.mean((found[:, :9] - truth) ** 2, axis=0)))
        row("*paper*", errors)
        scores = stats.zscore(found[:, :8])
        row(f"{prefix}K-S p-value", stats.kstest(scores, "norm", axis=0).pvalue)


def run_sp500(lag: int) -> None:
    decimal = reference_sample("spx_rv5_2003_2008.csv")
    percent = Sample.of(
        decimal.dates,
        log_return=100 * decimal.log_return,
        realized_variance=1e4 * decimal.realized_variance,
    )
    heading("S&P 500, in percent")
    for threshold, printed in TABLE_9.items():
        spec = RealizedTsvSpec(threshold=threshold, trigger_lag=lag)
        row(named(threshold), estimates(spec, percent))
        row("*paper*", printed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trigger-lag", type=int, choices=(0, 1), default=1)
    lag = parser.parse_args().trigger_lag
    for number in DESIGNS:
        run_design(number, lag)
    run_sp500(lag)


if __name__ == "__main__":
    main()
