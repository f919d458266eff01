"""An evaluation's scored forecasts, stored as one compressed NumPy archive."""

import io
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from engine.basics import Dates, Floats, Ints
from engine.evaluation.evaluate import ForecastTable
from service.core.problems import NotFoundError
from service.evaluations.tables import evaluations


@dataclass(frozen=True)
class Archive:
    """Rows by origin, then horizon. Every model has a forecast in each, in the request's order."""

    origin: Dates
    horizon: Ints
    actual: Floats
    forecasts: Floats  # [model, row]

    @classmethod
    def of(cls, table: ForecastTable, models: int) -> "Archive":
        rows = len(table.forecast) // models
        shared = table.origin[:rows], table.horizon[:rows], table.actual[:rows]
        return cls(*shared, table.forecast.reshape(models, rows))

    def pack(self) -> bytes:
        packed = io.BytesIO()
        np.savez_compressed(packed, allow_pickle=False, **vars(self))
        return packed.getvalue()


def load_archive(connection: sa.Connection, evaluation_id: str) -> tuple[list[str], Archive]:
    """The models' names, and their forecasts."""
    columns = sa.select(evaluations.c.request, evaluations.c.forecasts)
    row = connection.execute(columns.where(evaluations.c.id == evaluation_id)).first()
    if row is None:
        raise NotFoundError(
            f"There is no evaluation {evaluation_id!r}. GET /v1/series/{{id}}/evaluations lists "
            "them."
        )
    with np.load(io.BytesIO(row.forecasts), allow_pickle=False) as arrays:
        return list(row.request["models"]), Archive(**arrays)
