"""The `volcast` command. Each command imports its work late, so that `--help` answers at once."""

import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(
    help="Volcast forecasts market volatility. Start with: volcast serve --demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")]
DataDir = Annotated[
    Path | None,
    typer.Option(help="The folder of the embedded database.  [default: ./volcast-data]"),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"volcast {version('volcast')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """The options that stand before a command."""


@app.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Annotated[int, typer.Option(min=1, help="Processes that run jobs.")] = 2,
    demo: Annotated[bool, typer.Option("--demo", help="Load real prices and a portfolio.")] = False,
) -> None:
    """Run the API, the workers and the scheduler on SQLite."""
    from service.commands.embedded import serve_embedded

    serve_embedded(host, port, data_dir, workers, demo)


@app.command()
def migrate() -> None:
    """Create or upgrade the tables at VOLCAST_DATABASE_URL."""
    from service.commands.distributed import run_migrations

    run_migrations()


@app.command()
def api(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="Processes that answer requests.")] = 1,
) -> None:
    """Run the API alone, on Postgres and Redis.

    VOLCAST_DATABASE_URL and VOLCAST_BROKER_URL name them.
    """
    from service.commands.distributed import run_api

    run_api(host, port, workers)


@app.command()
def worker(
    concurrency: Annotated[int, typer.Option(min=1, help="Jobs at a time, a process each.")] = (
        os.cpu_count() or 1
    ),
) -> None:
    """Run jobs with Celery."""
    from service.commands.distributed import run_celery_worker

    run_celery_worker(concurrency)


@app.command()
def scheduler() -> None:
    """Start the runs of schedules, and recover lost jobs."""
    from service.commands.distributed import run_distributed_scheduler

    run_distributed_scheduler()


Column = Annotated[str | None, typer.Option(metavar="COLUMN", help="A header, or a position.")]


def _choice(*values: str) -> Any:
    return typer.Option(metavar="WORD", help=f"One of {', '.join(values)}.")


@app.command()
def forecast(
    invocation: typer.Context,
    file: Annotated[Path, typer.Argument(help="Daily data: CSV, Excel, ods, Parquet or JSON.")],
    model: Annotated[
        str | None,
        typer.Option(help="A model's type, or its spec as JSON. By default thar, if it fits."),
    ] = None,
    horizons: Annotated[str, typer.Option(help="Trading days ahead.")] = "1,5,10",
    as_json: Annotated[bool, typer.Option("--json", help="Print the API's answer.")] = False,
    wide: Annotated[
        str | None,
        typer.Option(
            metavar="FIELD",
            help="Each column is a series: close, adjusted_close, log_return or realized_variance.",
        ),
    ] = None,
    series_column: Column = None,
    date_column: Column = None,
    return_column: Column = None,
    measure_column: Column = None,
    bipower_column: Column = None,
    open_column: Column = None,
    high_column: Column = None,
    low_column: Column = None,
    close_column: Column = None,
    adjusted_close_column: Column = None,
    covariates: Annotated[str | None, typer.Option(help="Other columns to keep.")] = None,
    return_unit: Annotated[str | None, _choice("decimal", "percent")] = None,
    return_kind: Annotated[str | None, _choice("log", "simple")] = None,
    measure_unit: Annotated[
        str | None,
        _choice(
            *("variance", "percent_variance", "volatility", "percent_volatility"),
            *("annualized_volatility", "annualized_percent_volatility"),
        ),
    ] = None,
    range_estimator: Annotated[str | None, _choice("garman_klass", "parkinson", "none")] = None,
    date_order: Annotated[str | None, _choice("dmy", "mdy", "ymd")] = None,
    decimal: Annotated[str | None, _choice("point", "comma")] = None,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet.")] = None,
    on_invalid: Annotated[str | None, _choice("reject", "skip")] = None,
    check_scale: Annotated[str | None, _choice("true", "false")] = None,
) -> None:
    """Fit a model to each series of a file and print its forecast and risk, with no server.

    The other options are those of an upload. Where one lists words, the first is the default.
    """
    from service.commands.forecast import forecast_file

    own = ("file", "model", "horizons", "as_json")
    given = {k: v for k, v in invocation.params.items() if v is not None and k not in own}
    forecast_file(file, model, horizons, as_json, given)


keys = typer.Typer(
    help="API keys, in --data-dir or else at VOLCAST_DATABASE_URL.", no_args_is_help=True
)
app.add_typer(keys, name="keys")


class Scope(StrEnum):
    READ = "read"
    WRITE = "write"
    ADMIN = "admin"


@keys.command("create")
def create_key(
    name: Annotated[str, typer.Option(help="Who or what will use the key.")],
    scope: Annotated[Scope, typer.Option(help="Each scope includes those before it.")],
    data_dir: DataDir = None,
) -> None:
    """Print a new key, once. From then on, every /v1 request needs a key."""
    from service.commands.keys import create

    create(name, scope.value, data_dir)


@keys.command("list")
def list_keys(data_dir: DataDir = None) -> None:
    """List the keys' ids, scopes and names."""
    from service.commands.keys import show

    show(data_dir)


@keys.command("revoke")
def revoke_key(
    key: Annotated[str, typer.Argument(help="The key's id or name.")], data_dir: DataDir = None
) -> None:
    """Revoke a key. Running servers refuse it within two seconds."""
    from service.commands.keys import revoke

    revoke(key, data_dir)


def main() -> None:
    # Before numpy loads: Volcast scales by processes, each on one thread.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    app()


if __name__ == "__main__":
    main()
