"""Writes what the product ships as examples, and what a release promises to keep working.

python -m tests.release.record examples     the examples of the OpenAPI document
python -m tests.release.record release      this version's database, answers, OpenAPI and client
"""

import json
import lzma
import sys
import tempfile
import zipfile
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path

from fastapi.testclient import TestClient
from starlette.routing import compile_path

from engine.models.registry import SPECS
from service.app import create_app
from service.core.context import Context
from service.core.database import Database
from service.core.migrate import migrate
from service.core.settings import Settings
from service.http.openapi import EXAMPLES
from service.keys.store import create_key
from tests.release.tour import take_tour
from tests.support.api import ok

RELEASES = Path(__file__).parent / "released"


@contextmanager
def opened(folder):
    """The API on the embedded database in `folder`, migrated."""
    settings = Settings(data_dir=folder, database_url=None)
    database = Database(settings.database())
    migrate(database)
    with TestClient(create_app(Context(settings, database)), base_url="http://127.0.0.1") as api:
        yield api
    database.close()


def _shortened(value):
    if isinstance(value, dict):
        return {name: _shortened(part) for name, part in value.items()}
    if isinstance(value, list):
        return [_shortened(part) for part in value[:2]]
    return float(f"{value:.6g}") if isinstance(value, float) else value


def record_examples(api):
    operations = [
        (method.upper(), compile_path(path)[0], operation["operationId"])
        for path, methods in ok(api.get("/openapi.json"))["paths"].items()
        for method, operation in methods.items()
    ]
    examples = {}

    def note(response):
        request, example = response.request, {"status": str(response.status_code)}
        name, match = next(
            (name, match)
            for method, pattern, name in operations
            if method == request.method and (match := pattern.match(request.url.path))
        )
        example["path"] = match.groupdict()
        if request.headers.get("content-type") == "application/json":
            example["request"] = _shortened(json.loads(request.read()))
        if response.read():
            example["media_type"] = media_type = response.headers["content-type"].split(";")[0]
            is_json = media_type == "application/json"
            example["answer"] = _shortened(response.json()) if is_json else response.text[:150]
        examples.setdefault(name, example)

    api.event_hooks["response"] = [note]
    for address in take_tour(api):
        ok(api.get(address))
    lines = (f"{json.dumps(name)}: {json.dumps(examples[name])}" for name in sorted(examples))
    EXAMPLES.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_release(api):
    release = RELEASES / version("volcast")
    release.mkdir(parents=True)  # A release's files are never written again.
    answers = {address: ok(api.get(address)) for address in take_tour(api, tuple(SPECS))}
    database = api.app.state.context.database
    with database.read() as connection, tempfile.TemporaryDirectory() as folder:
        key = create_key(connection, "fixture", "admin")
        connection.exec_driver_sql("VACUUM INTO ?", (f"{folder}/copy.db",))
        files = {
            "volcast.db": Path(folder, "copy.db").read_bytes(),
            "answers.json": json.dumps({"key": key, "answers": answers}).encode(),
            "openapi.json": api.get("/openapi.json").content,
        }
    for name, content in files.items():
        (release / f"{name}.xz").write_bytes(lzma.compress(content))
    pack_client(Path(__file__).parents[2] / "sdk", release)


def pack_client(sdk, release):
    """As an archive that Python can import from."""
    with zipfile.ZipFile(release / "client.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(sdk.glob("volcast_client/**/*.py")):
            archive.write(file, file.relative_to(sdk))


if __name__ == "__main__":
    record = {"examples": record_examples, "release": record_release}.get(sys.argv[-1])
    if record is None:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch, opened(Path(scratch)) as client:
        record(client)
