"""Routes for the model types, and for the names that a series serves."""

import inspect
from typing import Annotated

import sqlalchemy as sa
from fastapi import APIRouter, Query

from engine.models.registry import SPECS
from service.core.context import AppContext
from service.core.database import now
from service.core.paging import page_of
from service.core.problems import InvalidInputError
from service.core.schemas import Name, Page, Paging
from service.fits import names
from service.fits.names import SERVED_FITS
from service.fits.schemas import ModelType, Promotion, ServedModel
from service.fits.store import find_fit
from service.fits.tables import served
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Models"])


@router.get("/models")
def list_model_types(paging: Annotated[Paging, Query()]) -> Page[ModelType]:
    """Each type of model, with its options and the fields that it needs."""
    types = []
    for name, spec_class in SPECS.items():
        spec = spec_class(type=name)
        options = spec_class.model_json_schema()["properties"]
        types.append(
            ModelType(
                type=name,
                description=inspect.cleandoc(spec_class.__doc__ or ""),
                basis=spec.basis,
                fields=list(spec.fields()),
                minimum_days=spec.minimum_days(),
                options={option: schema for option, schema in options.items() if option != "type"},
            )
        )
    items, cursor = page_of(types, paging)
    return Page(items=items, next_cursor=cursor)


@router.get("/series/{series_id}/models")
def list_served_models(
    context: AppContext, series_id: Name, paging: Annotated[Paging, Query()]
) -> Page[ServedModel]:
    """The names that a series serves, each with its fit."""
    with context.database.read() as connection:
        items, cursor = page_of(_served_models(connection, series_id), paging)
    return Page(items=items, next_cursor=cursor)


@router.put("/series/{series_id}/models/{name}")
def serve_fit(context: AppContext, series_id: Name, name: Name, body: Promotion) -> ServedModel:
    """Let a fit serve a name: promote a study, or roll back to an earlier fit."""
    with context.database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        fit = find_fit(connection, body.fit_id)
        if fit.row.series_key != series.key:
            message = f"That fit was made on {fit.row.series}. Choose one of {series.id}'s fits."
            raise InvalidInputError.of_field("fit_id", message)
        names.serve(connection, series, name, fit.number, now())
        return next(model for model in _served_models(connection, series_id) if model.name == name)


@router.delete("/series/{series_id}/models/{name}", status_code=204)
def retire_model(context: AppContext, series_id: Name, name: Name) -> None:
    """Stop serving and refitting a name. Its fits and its track record stay."""
    with context.database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        if not names.is_served(connection, series.key, name):
            raise names.not_served(connection, series, name)
        names.serve(connection, series, name, None, now())


def _served_models(connection: sa.Connection, series_id: str) -> list[ServedModel]:
    series = find_series(connection, series_id)
    query = SERVED_FITS.where(served.c.series_key == series.key).order_by(served.c.name)
    return [
        ServedModel(
            name=row.name,
            fit_id=row.id,
            model=row.request["model"],
            default=row.name == series.default_model,
            since=row.since,
            data_version=row.data_version,
            sample_end=row.last_day,
        )
        for row in connection.execute(query)
    ]
