"""The HTTP application."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.book import routes as book
from service.core.context import Context
from service.evaluations import routes as evaluations
from service.fits import routes as fits
from service.forecasts import routes as forecasts
from service.http import health
from service.http.errors import install_error_handlers
from service.http.middleware import RequestMiddleware
from service.http.openapi import DESCRIPTION, install_openapi
from service.inference import routes as inference
from service.jobs import routes as jobs
from service.portfolios import evaluations as portfolio_evaluations
from service.portfolios import risk_routes
from service.portfolios import routes as portfolios
from service.reports import routes as reports
from service.schedules import book_routes
from service.schedules import routes as schedules
from service.series import routes as series
from service.series.events import routes as events
from service.serving import fit_routes, model_routes, settings_route
from service.web import routes as web
from service.web import table_route

_RESOURCES = (
    forecasts,
    book,
    series,
    events,
    settings_route,
    fit_routes,
    book_routes,
    fits,
    model_routes,
    portfolios,
    risk_routes,
    portfolio_evaluations,
    inference,
    evaluations,
    reports,
    jobs,
    schedules,
    health,
    web,
    table_route,
)


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(
        title="Volcast",
        version=version("volcast"),
        description=DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context = context
    install_error_handlers(app)
    install_openapi(app)
    app.add_middleware(RequestMiddleware, context=context)
    for resource in _RESOURCES:
        app.include_router(resource.router)
    return app
