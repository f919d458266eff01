import sqlite3
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from service.cli import app as cli


def create_key(folder):
    options = ["--name", "desk", "--scope", "read", "--data-dir", str(folder)]
    return CliRunner().invoke(cli, ["keys", "create", *options])


def test_the_version():
    answer = CliRunner().invoke(cli, ["--version"])
    assert (answer.exit_code, answer.stdout) == (0, f"volcast {version('volcast')}\n")


@pytest.mark.parametrize("name", ["q?x", "q?mode=ro", "a%41", "100%", "a#b", "a b+c@d:e", "日経"])
def test_the_data_stays_in_its_folder_whatever_the_name(tmp_path, name):
    assert create_key(tmp_path / name).exit_code == 0
    assert list(tmp_path.iterdir()) == [tmp_path / name]
    assert (tmp_path / name / "volcast.db").stat().st_size > 0


def test_an_old_sqlite_is_refused_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    monkeypatch.setattr(sqlite3, "sqlite_version", "3.34.1")
    refused = create_key(tmp_path)
    assert refused.exit_code == 1
    assert "SQLite 3.34.1, and Volcast needs 3.35" in refused.output
    assert list(tmp_path.iterdir()) == []
