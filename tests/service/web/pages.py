"""What the browser tests do on any page."""

import io

import numpy as np
import pandas as pd

from tests.support.data import simulated_sample


def cells(page, table, column):
    return page.get_by_role("table", name=table, exact=True).locator(f"td:nth-child({column})")


def card(page, title):
    return page.locator(".card").filter(has=page.get_by_role("heading", name=title))


def text_file(name, text):
    return {"name": name, "mimeType": "text/csv", "buffer": text.encode()}


def choose_file(page, name, text):
    page.goto("./#/upload")
    page.get_by_label("Drop a file here").set_input_files(text_file(name, text))


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=f"Download {label}").click()
    return started.value


def sheet_of(workbook):
    return pd.read_excel(io.BytesIO(workbook.path().read_bytes()), engine="openpyxl")


def saved(page, label):
    """The table under that label, which must be the same in both of its files."""
    sheet = sheet_of(download(page, f"{label} as Excel"))
    text = pd.read_csv(download(page, f"{label} as CSV").path())
    assert (list(text), len(text)) == (list(sheet), len(sheet))
    return sheet


def closes(*names, days=300):
    samples = {name: simulated_sample(days, seed) for seed, name in enumerate(names)}
    walks = {n: pd.Series(50 * np.exp(s.log_return.cumsum()), s.dates) for n, s in samples.items()}
    return pd.DataFrame(walks).rename_axis("Date")


def money(amount):
    return f"{amount:,.0f}".replace("-", "\N{MINUS SIGN}")
