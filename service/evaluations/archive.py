"""An evaluation's daily figures, stored as one compressed NumPy archive."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import sqlalchemy as sa

from engine.basics import Dates, Floats, Ints
from engine.evaluation.evaluate import ForecastTable
from engine.evaluation.risk_scores import RiskFigures
from engine.portfolio.backtest import MODELS
from service.core.problems import NotFoundError
from service.evaluations.tables import evaluations

_RISK = "risk_"  # starts the names of the risk table's arrays


@dataclass(frozen=True)
class Archive:
    """Rows by origin, then horizon. Every model has a forecast in each, in the request's order."""

    origin: Dates
    horizon: Ints
    forecasts: Floats  # [model, row]
    actual: Floats

    @classmethod
    def of(cls, table: ForecastTable, models: int) -> "Archive":
        rows = len(table.forecast) // models
        forecasts = table.forecast.reshape(models, rows)
        return cls(table.origin[:rows], table.horizon[:rows], forecasts, table.actual[:rows])


@dataclass(frozen=True)
class RiskArchive:
    """Rows by origin, horizon and level. NaN where a model has no figure or the loss is unknown."""

    origin: Dates
    horizon: Ints
    level: Floats
    value_at_risk: Floats  # [model, row]
    expected_shortfall: Floats  # [model, row]
    loss: Floats

    @classmethod
    def of(cls, parts: Sequence[RiskFigures], names: list[str], dates: Dates) -> "RiskArchive":
        origins = np.unique(np.concatenate([np.empty(0, np.int64), *(p.origins for p in parts)]))
        horizons, levels = sorted({p.horizon for p in parts}), sorted({p.level for p in parts})
        grid = np.meshgrid(dates[origins], np.array(horizons, np.int64), levels, indexing="ij")
        figures = np.full((2, len(names), *grid[0].shape), np.nan)
        loss = np.full(grid[0].shape, np.nan)
        for part in parts:
            rows = np.searchsorted(origins, part.origins)
            cells = rows, horizons.index(part.horizon), levels.index(part.level)
            figures[0, names.index(part.model)][cells] = part.value_at_risk
            figures[1, names.index(part.model)][cells] = part.expected_shortfall
            loss[cells] = part.loss
        origin, horizon, level = (axis.ravel() for axis in grid)
        value_at_risk, shortfall = figures.reshape(2, len(names), loss.size)
        return cls(origin, horizon, level, value_at_risk, shortfall, loss.ravel())


def pack(forecasts: Archive, risk: RiskArchive) -> bytes:
    packed = io.BytesIO()
    arrays = vars(forecasts) | {_RISK + name: values for name, values in vars(risk).items()}
    np.savez_compressed(packed, allow_pickle=False, **arrays)
    return packed.getvalue()


def load_archive(connection: sa.Connection, evaluation_id: str) -> tuple[list[str], Archive]:
    """The models' names, and their forecasts."""
    row = _stored(connection, evaluation_id)
    with np.load(io.BytesIO(row.forecasts), allow_pickle=False) as arrays:
        return list(row.request.get("models", MODELS)), Archive(
            *(arrays[f.name] for f in fields(Archive))
        )


def load_risk(connection: sa.Connection, evaluation_id: str) -> tuple[list[str], RiskArchive]:
    """The models' names, and their risk figures."""
    row = _stored(connection, evaluation_id)
    names = list(row.request.get("models", MODELS))
    with np.load(io.BytesIO(row.forecasts), allow_pickle=False) as arrays:
        if _RISK + "loss" in arrays:
            return names, RiskArchive(*(arrays[_RISK + f.name] for f in fields(RiskArchive)))
    if row.request["risk_levels"]:
        raise NotFoundError(
            f"The evaluation {evaluation_id!r} was made by version 0.1.0, which kept only the "
            "scores of its risk figures. Post its request again to get the daily table."
        )
    return names, RiskArchive.of((), names, np.empty(0, "datetime64[D]"))


def _stored(connection: sa.Connection, evaluation_id: str) -> sa.Row[*tuple[object, ...]]:
    columns = sa.select(evaluations.c.request, evaluations.c.forecasts)
    row = connection.execute(columns.where(evaluations.c.id == evaluation_id)).first()
    if row is None:
        raise NotFoundError(
            f"There is no evaluation {evaluation_id!r}. GET /v1/series/{{id}}/evaluations lists "
            "them."
        )
    return row
