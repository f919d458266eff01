"""Loading a whole book in the dashboard."""

import numpy as np
from playwright.sync_api import expect

from tests.service.web.pages import cells, choose_file, closes, saved
from tests.support.api import ok

FOUND = "The series that were found"


def test_a_wide_table_is_previewed_and_all_fitted(page, client, refusals):
    refusals.append(422)
    frame = closes("C", "JPM", "NEW")
    frame.iloc[:-20, 2] = np.nan
    choose_file(page, "banks.csv", frame.to_csv())
    page.get_by_role("button", name="Closes", exact=True).click()
    expect(cells(page, FOUND, 1)).to_have_text(["C", "JPM", "NEW"])
    expect(cells(page, FOUND, 2)).to_have_text(["300", "300", "20"])
    found = saved(page, "the series found").set_index("series")
    assert found["inserted"].to_dict() == {"C": 300, "JPM": 300, "NEW": 20}
    assert client.get("/v1/series/C").status_code == 404

    page.get_by_label("Model for all").select_option("ewma")
    page.get_by_role("button", name="Store and fit all").click()
    expect(page.get_by_text("Stored 3 series, and fitted 2.")).to_be_visible()
    expect(cells(page, "Fits that failed", 1)).to_have_text(["NEW"])
    expect(cells(page, "Fits that failed", 2)).to_contain_text(["Too few days"])
    assert saved(page, "failed fits")["error"][0].startswith("Too few days")
    assert ok(client.get("/v1/series/JPM/forecast"))["model"] == "ewma"


def test_a_long_table_needs_no_choice(page, client, refusals):
    refusals.append(422)
    rows = closes("AA", "BB").melt(var_name="Ticker", value_name="Close", ignore_index=False)
    choose_file(page, "long.csv", rows.to_csv())
    expect(cells(page, FOUND, 1)).to_have_text(["AA", "BB"])
    page.get_by_role("button", name="Store all").click()
    expect(page.get_by_text("Stored 2 series.")).to_be_visible()
    assert ok(client.get("/v1/series/BB"))["n_obs"] == 300
