"""The tutorial's commands run as they are written, and print what the page shows."""

import csv
import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from service.core.database import now
from tests.release.manual import ROOT, assert_shortens, blocks
from tests.support.api import ok
from tests.support.data import reference_path
from tests.support.processes import Deployment
from tests.support.requirements import unavailable
from tests.support.servers import eventually

PAGE = "docs/tutorial.md"
SIMULATE, LOAD, FIT, PORTFOLIO, NEXT_DAY, BREACHES, RISK, WORKBOOKS = blocks(PAGE, "sh")
SETTINGS = "".join(re.findall(r"^\w+=.*\n", LOAD, re.MULTILINE))


class Reader:
    """Someone at a terminal in the tutorial's folder, beside its server."""

    def __init__(self, folder, volcast):
        self.folder, self.env = folder, {**volcast.env, "no_proxy": "127.0.0.1"}
        _, self.client = volcast.listen("serve", "--workers", 1, "--data-dir", folder / "data")

    def types(self, commands):
        script = (SETTINGS + commands).replace("http://127.0.0.1:8000", str(self.client.base_url))
        shell = ["bash", "-e", "-o", "pipefail", "-c", script]
        return subprocess.check_output(shell, cwd=self.folder, env=self.env, text=True)

    def waits_for(self, printed, runs):
        address = f"{runs}/{json.loads(printed)['id']}"
        eventually(lambda: ok(self.client.get(address))["status"] == "succeeded", 300)
        assert ok(self.client.get(address))["failures"] == []

    def loads_and_fits(self, wide="close"):
        assert self.types(LOAD.replace("WIDE=close", f"WIDE={wide}")) == "200\n"
        self.waits_for(self.types(FIT), "/v1/fit-runs")
        assert json.loads(self.types(PORTFOLIO))["id"] == "desk"

    def opens(self, workbook):
        sheet = CalamineWorkbook.from_path(str(self.folder / workbook)).get_sheet_by_index(0)
        header, *rows = sheet.to_python()
        return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.fixture
def reader(tmp_path):
    if not shutil.which("curl"):
        unavailable("curl is not installed")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "tutorial").mkdir()
    with Deployment(tmp_path) as volcast:
        yield Reader(tmp_path / "tutorial", volcast)


def move_to_the_pages_dates(folder):
    """The ensemble learns the calendar, so its figures depend a little on the day of the run."""
    table, crash = (pd.read_csv(folder / name, dtype=str) for name in ("table.csv", "next_day.csv"))
    assert np.busday_count(crash["date"][0], now().date()) <= 2
    *days, last = pd.bdate_range(end="2026-12-18", periods=len(table) + 1).date
    table.assign(date=days).to_csv(folder / "table.csv", index=False)
    crash.assign(date=last).to_csv(folder / "next_day.csv", index=False)


def test_a_newcomer_without_data_sees_the_morning_that_the_page_shows(reader):
    reader.types(SIMULATE)
    move_to_the_pages_dates(reader.folder)
    reader.loads_and_fits()
    status, run = reader.types(NEXT_DAY).split("\n", 1)
    assert status == "200"
    reader.waits_for(run, "/v1/schedules/nightly/runs")

    rounded = re.sub(r"-?\d\.\d+", lambda n: f"{float(n[0]):.2f}", reader.types(BREACHES))
    assert rounded == blocks(PAGE, "text")[-1]
    risk = json.loads(reader.types(RISK))
    assert_shortens(json.loads(blocks(PAGE, "json")[0]), risk)

    reader.types(WORKBOOKS)
    book = reader.opens("book.xlsx")
    assert [row["breached"] for row in book] == [True] * 4 + [False] * 2
    figures = ("last_return", "previous_value_at_risk", "value_at_risk")
    morning = {row["series"]: [f"{row[name]:.1%}" for name in figures] for row in book}
    readme = (ROOT / "README.md").read_text().replace("\N{MINUS SIGN}", "-")
    shown = re.findall(r"^\| ([A-Z]+) \| (\S+) \| (\S+) \| \w+ \| (\S+) \|$", readme, re.MULTILINE)
    assert shown
    assert [(name, *morning[name]) for name, *_ in shown] == shown
    parts = [row for row in reader.opens("desk.xlsx") if (row["days"], row["level"]) == (1, 0.99)]
    total = risk["measures"][0]["value_at_risk"]
    assert sum(row["value_at_risk"] for row in parts) == pytest.approx(total)


def test_the_clients_page_repeats_the_tutorial(reader, monkeypatch, capsys):
    reader.types(SIMULATE)
    monkeypatch.chdir(reader.folder)
    example = blocks("docs/sdk.md", "python")[0]
    exec(example.replace("http://127.0.0.1:8000", str(reader.client.base_url)), {})
    assert "expected_shortfall" in capsys.readouterr().out
    book = reader.opens("book.xlsx")
    assert [row["model"] for row in book] == ["ensemble"] * 6
    assert not any("stale_data" in row["attention"] for row in book)


@pytest.mark.parametrize("wide", ["close", "log_return"])
def test_a_reader_brings_real_stocks_that_end_on_a_crash(reader, wide):
    stocks = {
        file.name.split(".")[0]: pd.read_csv(file, index_col="date").loc[:"2020-03-16"]
        for file in sorted(reference_path("markets/us_stocks").glob("*.csv.gz"))
    }
    table = pd.DataFrame({name: days[wide] for name, days in stocks.items()}).sort_index()
    table.to_csv(reader.folder / "table.csv")
    (reader.folder / "positions.csv").write_text("series,value\nBAC,1000000\nMSFT,-600000\n")
    reader.loads_and_fits(wide)

    rows = list(csv.DictReader(reader.types(BREACHES).splitlines()))
    assert {row["series"] for row in rows} == set(stocks)
    breached = [row["breached"] == "True" for row in rows]
    assert breached == sorted(breached, reverse=True)
    assert 0 < sum(breached) < len(rows)
    for row, was_breached in zip(rows, breached, strict=True):
        assert was_breached == (-float(row["last_return"]) > float(row["previous_value_at_risk"]))
        fall = stocks[row["series"]]["log_return"].iloc[-1]
        assert float(row["last_return"]) == pytest.approx(fall, abs=0.02)

    risk = json.loads(reader.types(RISK))
    assert risk["as_of"] == "2020-03-16"
    assert 30_000 < risk["measures"][0]["value_at_risk"] < 400_000
    reader.types(WORKBOOKS)
    assert all("stale_data" in row["attention"] for row in reader.opens("book.xlsx"))
