"""The HTTP application."""

from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.context import Context
from service.error_handlers import install_error_handlers
from service.fits import model_routes
from service.fits import routes as fits
from service.fits.serving import is_served
from service.fitting import routes as fitting
from service.forecasts import routes as forecasts
from service.inference import routes as inference
from service.jobs import routes as jobs
from service.schedules import routes as schedules
from service.series import routes as series

SERVER_OPTIONS: dict[str, Any] = {
    "log_config": None,
    "access_log": False,
    "server_header": False,
    "timeout_graceful_shutdown": 5,
}


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(title="Volcast", redoc_url=None)
    app.state.context = context
    app.state.is_served = is_served
    install_error_handlers(app)
    for resource in (series, fitting, fits, model_routes, forecasts, inference, jobs, schedules):
        app.include_router(resource.router)
    return app
