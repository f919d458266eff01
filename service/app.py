"""The HTTP application."""

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from service.context import Context
from service.error_handlers import install_error_handlers
from service.series.routes import router as series_router


def create_app(context: Context) -> FastAPI:
    app = FastAPIOffline(title="Volcast", redoc_url=None)
    app.state.context = context
    install_error_handlers(app)
    app.include_router(series_router)
    return app
