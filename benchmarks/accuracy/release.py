"""Version 0.1.0's forecasts of the return's variance, by its own engine in another process."""

import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

_COMMIT = "3defc08"

# Each task is the keywords of a Sample and of a Design.
Task = tuple[dict[str, Any], dict[str, Any]]


def released_forecasts(tasks: list[Task]) -> list[dict[str, Any]]:
    """The columns of each evaluation's table of forecasts."""
    root = Path(__file__).parents[2]
    archive = subprocess.check_output(["git", "archive", _COMMIT, "engine"], cwd=root)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        answer = subprocess.check_output(
            [sys.executable, "-P", __file__],
            input=pickle.dumps(tasks),
            env=os.environ | {"PYTHONPATH": folder},
        )
    tables: list[dict[str, Any]] = pickle.loads(answer)
    return tables


def _answer() -> None:
    import engine
    from engine.evaluation.design import Design
    from engine.evaluation.evaluate import evaluate
    from engine.models.registry import parse_spec
    from engine.sample import Sample

    if not Path(engine.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        raise SystemExit(f"This is not the released engine: {engine.__file__}")
    specs = {"ensemble": parse_spec({"type": "ensemble"})}
    tables = [
        vars(evaluate(specs, Design(**design), Sample.of(**columns)).forecasts)
        for columns, design in pickle.load(sys.stdin.buffer)
    ]
    pickle.dump(tables, sys.stdout.buffer)


if __name__ == "__main__":
    _answer()
