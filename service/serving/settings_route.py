"""The route that changes a series' settings. Its default model must be a name that it serves."""

from fastapi import APIRouter

from service.core.context import AppContext
from service.core.problems import InvalidInputError
from service.core.schemas import Name
from service.fits import names
from service.series.schemas import SeriesChange, SeriesInfo
from service.series.settings_log import change_settings
from service.series.store import find_series

router = APIRouter(prefix="/v1", tags=["Series"])


@router.patch("/series/{series_id}")
def change_series(context: AppContext, series_id: Name, change: SeriesChange) -> SeriesInfo:
    """Change a series' settings. The data version stays."""
    settings = change.model_dump(exclude_unset=True)
    with context.database.write() as connection:
        series = find_series(connection, series_id, lock=True)
        name = settings.get("default_model", series.default_model)
        if name != series.default_model and not (
            name and names.is_served(connection, series.key, name)
        ):
            message = (
                f"default_model must be a name that {series_id} serves, and {name or 'null'} is"
                f" not. GET /v1/series/{series_id}/models lists them; a fit adds one."
            )
            raise InvalidInputError.of_field("default_model", message)
        return SeriesInfo.model_validate(change_settings(connection, series, **settings))
