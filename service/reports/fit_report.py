"""A fit's report. A section appears when the fit has its data, whatever the model's type."""

from collections.abc import Iterator, Sequence
from typing import Any

from markupsafe import Markup

from engine.evaluation.comparisons import SIGNIFICANCE
from engine.models.fitting import Fitted
from engine.models.results import Parameter, Threshold
from engine.sample import Sample
from service.fits.schemas import Fit
from service.reports.diagnostics import tables_of
from service.reports.distributions import mixture_charts, residual_charts
from service.reports.fit_charts import profile_charts, volatility_charts
from service.reports.page import Report, Section, Table, Verdict, facts, options_of, provenance
from service.reports.wording import MISSING, days, figure, fixed, listed, named

_BASES = {"realized": "the realized measure", "return": "the variance of the return"}
_SERIAL_TESTS = {"ljung_box": "The residuals", "ljung_box_squared": "The squared residuals"}


def fit_report(fit: Fit, fitted: Fitted, sample: Sample) -> Report:
    """`sample` holds the very days that the fit was estimated on."""
    description = fitted.spec.describe(fitted.model, sample)
    statistics = fit.statistics.model_dump(exclude_none=True)
    sections = [
        Section("Parameters", "In daily decimal units.", list(_parameter_tables(fit.parameters))),
        Section(
            "Volatility",
            "Fitted values use the parameters of the whole sample, so they are not true forecasts.",
            list(volatility_charts(fitted, sample, fitted.model.regimes(sample))),
        ),
        Section(
            "Threshold",
            "The candidates on or below the critical line form the 95% confidence set.",
            list(profile_charts(description.profiles, fit.threshold)),
        ),
        Section(
            "Residuals",
            "Against the model's error distribution where its parameters name one, and otherwise "
            "against a normal as a yardstick. Histograms leave out the outer 0.2% of each tail.",
            residual_charts(description.residuals, fit.parameters),
        ),
        Section(
            "Statistics and diagnostics",
            "A normal distribution has a kurtosis of 3.",
            [*tables_of("Fit", statistics), *tables_of("Diagnostics", fit.diagnostics)],
        ),
        Section(
            "Distributions of returns and volatility",
            "The unconditional distributions of Pypko (2015), fitted to this sample: a return is "
            "normal given its day's volatility, which is inverse Gaussian.",
            mixture_charts(sample),
        ),
        Section(
            "Data and model",
            "",
            [facts("", [*provenance(fit), ("Model", options_of(fit.model))], wide=True)],
        ),
    ]
    return Report(
        f"Model fit: {fit.name} on {fit.series}",
        f"A model of {_BASES[fitted.basis]}, of the type {fit.model.type}, on the days from "
        f"{fit.sample.start} to {fit.sample.end}.",
        _verdict(fit),
        fit.notices,
        sections,
        fit,
        fit.request,
    )


def _verdict(fit: Fit) -> Verdict:
    if fit.diagnostics.get("converged", True):
        count = len(fit.notices)
        ending = f", with {count} notice{'s' * (count > 1)} below." if count else "."
        headline = Markup("{} was fitted to {} days{}").format(
            named(fit.name), figure(fit.sample.n_obs), ending
        )
    else:
        headline = Markup("{} did not converge, so do not rely on its estimates.").format(
            named(fit.name)
        )
    findings: list[str] = []
    if fit.statistics.r_squared is not None:
        findings.append(f"Its R² is {fixed(fit.statistics.r_squared)}.")
    if fit.threshold is not None:
        findings.append(_threshold_finding(fit.threshold))
    for name, subject in _SERIAL_TESTS.items():
        tests: Any = fit.diagnostics.get(name) or ()
        p_values = {str(test["lag"]): test["p_value"] for test in tests}
        if lags := [lag for lag, p in p_values.items() if p is not None and p < SIGNIFICANCE]:
            findings.append(f"{subject} are autocorrelated (Ljung-Box to lag {listed(lags)}).")
        elif p_values:
            findings.append(f"{subject} show no significant autocorrelation.")
    basis = "Tests are at 5% and in sample. An evaluation shows how well the model forecasts."
    return Verdict(headline, findings, basis)


def _threshold_finding(threshold: Threshold) -> Markup:
    lag = f", lagged by {days([threshold.lag])}," if threshold.lag else ","
    finding = Markup(
        "Regime 0 follows the lowest values of the trigger {}{} and the regime changes at {}."
    ).format(named(threshold.trigger), lag, listed(map(figure, threshold.values)))
    if not (pieces := threshold.confidence_set):
        return finding
    span = f"from {figure(pieces[0][0])} to {figure(pieces[-1][1])}"
    gaps = f", in {len(pieces)} pieces" if len(pieces) > 1 else ""
    return finding + f" The 95% confidence set runs {span}{gaps}."


def _parameter_tables(parameters: Sequence[Parameter]) -> Iterator[Table]:
    """One table with the regimes side by side, and one of what they share."""

    def cells(parameter: Parameter | None) -> list[str]:
        if parameter is None:
            return ["", "", ""]
        estimate, error = parameter.estimate, parameter.std_error
        return [
            figure(estimate),
            figure(error, 3),
            fixed(estimate / error, 1) if error else MISSING,
        ]

    columns = ["Estimate", "Std. error", "t"]
    own = {(each.name, each.regime): each for each in parameters if each.regime is not None}
    if regimes := sorted({regime for _, regime in own}):
        rows = [
            [name, *(cell for regime in regimes for cell in cells(own.get((name, regime))))]
            for name in dict.fromkeys(name for name, _ in own)
        ]
        spans = [("", 1), *((f"Regime {regime}", len(columns)) for regime in regimes)]
        yield Table("", ["Parameter", *columns * len(regimes)], [rows], spans=spans)
    if shared := [[each.name, *cells(each)] for each in parameters if each.regime is None]:
        title = "Shared by the regimes" if regimes else ""
        # A long list stands in two columns.
        half = len(shared) if len(shared) <= 12 else (len(shared) + 1) // 2
        for part in filter(None, (shared[:half], shared[half:])):
            yield Table(title, ["Parameter", *columns], [part], wide=False)
