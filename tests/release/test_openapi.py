import re
import subprocess
import sys

import jsonschema_rs
import pytest

from tests.release.record import opened
from tests.support.api import ok, upload
from tests.support.data import simulated_sample
from tests.support.processes import Deployment, finished


def test_every_route_has_a_description_and_an_example_that_fits_its_schema(tmp_path):
    with opened(tmp_path) as api:
        document = ok(api.get("/openapi.json"))
        assert "https://" not in api.get("/docs").text
    for path, methods in document["paths"].items():
        for operation in methods.values():
            assert operation["description"], path
            answer = next(iter(operation["responses"].values()))
            assert all("example" in p for p in operation.get("parameters", ()) if p["in"] == "path")
            for holder in (answer, operation.get("requestBody", {})):
                for body in list(holder.get("content", {}).values())[:1]:
                    schema = {**body["schema"], "components": document["components"]}
                    jsonschema_rs.validate(schema, body["example"])


@pytest.mark.slow
def test_generated_requests_get_no_5xx_and_answers_match_the_schema(tmp_path):
    with Deployment(tmp_path, max_job_seconds=20) as volcast:
        _, client = volcast.listen("serve", "--workers", 1, "--data-dir", tmp_path)
        upload(client, "SIM", simulated_sample(400))
        fit = finished(client, client.post("/v1/series/SIM/fits"))["result_url"]
        (tmp_path / "schemathesis.toml").write_text(
            f'[parameters]\n"path.fit_id" = "{fit.rpartition("/")[2]}"\n'
            '[[operations]]\nexclude-operation-id = "delete_series"\n'
            'parameters = { "path.series_id" = "SIM" }\n'
        )
        checks = "not_a_server_error,status_code_conformance,content_type_conformance"
        outcome = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run"),
                *(str(client.base_url.join("/openapi.json")), "--phases=fuzzing", "--seed=1"),
                *("--max-examples=15", f"--checks={checks},response_schema_conformance"),
                *("--suppress-health-check=all", "--request-timeout=120", "--no-color"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
    assert outcome.returncode == 0, outcome.stdout[-8000:] + outcome.stderr
    assert re.search(r"Tested: \d\d", outcome.stdout), outcome.stdout
