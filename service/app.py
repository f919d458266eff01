"""The HTTP application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.context import Context
from service.error_handlers import install_error_handlers
from service.evaluations import routes as evaluations
from service.fits import model_routes
from service.fits import routes as fits
from service.fits.serving import is_served
from service.fitting import routes as fitting
from service.forecasts import routes as forecasts
from service.inference import routes as inference
from service.jobs import routes as jobs
from service.openapi import DESCRIPTION, install_openapi
from service.operations import routes as operations
from service.operations.middleware import RequestMiddleware
from service.reports import routes as reports
from service.schedules import routes as schedules
from service.series import routes as series
from service.web import routes as web

_RESOURCES = (
    forecasts,
    series,
    fitting,
    fits,
    model_routes,
    inference,
    evaluations,
    reports,
    jobs,
    schedules,
    operations,
    web,
)


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(
        title="Volcast",
        version=version("volcast"),
        description=DESCRIPTION,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    app.state.is_served = is_served
    install_error_handlers(app)
    install_openapi(app)
    app.add_middleware(RequestMiddleware, context=context)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    return app
