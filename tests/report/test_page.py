import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from dse.results.report.table import PAGE_ROWS
from dse.results.series import SeriesWriter
from tests.results.meter_tables import load, meter_table, solve

MARKUP = '</template></td><img src=x onerror="window.ran=1"><script>window.ran=1</script>'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Opens the report in tmp_path, and holds it to making no request and raising no error."""
    page, requests, errors = browser.new_page(), [], []
    address = (tmp_path / "report.html").as_uri()
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))

    def opened():
        page.goto(address)
        return page

    yield opened
    page.close()
    assert (requests, errors) == ([address], [])


def column(table, number):
    return table.locator(f"tbody td:nth-child({number})").all_inner_texts()


def test_the_page_opens_with_the_verdict_and_its_meters_sort_page_and_filter(tmp_path, visit):
    result = solve("case118", meter_table("case118", bad_share=0.05), areas=4)
    result.save(tmp_path)
    page = visit()
    expect(page.locator("main > :first-child h1")).to_contain_text("Converged: all 118")
    assert page.locator("h2").all_inner_texts() == [
        "Areas and ties",
        "Convergence",
        "Voltage profile",
        "Bad and suspect meters",
        "Buses not to trust",
    ]
    assert page.locator(".map circle").count() == 4

    flagged = result.measurements.query("status in ['bad', 'suspect']")
    readings, table = np.sort(flagged.value), page.locator("#bad-and-suspect-meters > .table")
    for button, expected in (
        ("Reading", readings),
        ("Next", readings[PAGE_ROWS:]),
        ("Reading", readings[::-1]),
    ):
        table.get_by_role("button", name=button).click()
        np.testing.assert_allclose(np.array(column(table, 4), float), expected[:PAGE_ROWS], 1e-4)
    table.get_by_role("searchbox").fill("p_inj")
    expect(table.locator(".pager")).to_contain_text(f"of {(flagged.type == 'p_inj').sum()}")


def test_names_from_users_files_stay_text(tmp_path, visit):
    names = np.full(14, MARKUP, dtype=object)
    network = replace(load("case14"), name=MARKUP, bus_labels={"name": names})
    pd.DataFrame({"bus": range(1, 15), "area": [MARKUP] * 7 + ["=1+1"] * 7}).to_csv(
        tmp_path / "areas.csv", index=False
    )
    table = meter_table("case14", bad_share=0.05).assign(id=MARKUP)
    table = table[~(table.bus.isin(["7", "8"]) | (table.branch == "14"))]
    solve(network, table, areas=str(tmp_path / "areas.csv")).save(tmp_path)
    page = visit()
    assert page.evaluate("window.ran") is None
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    expect(page.locator("h1")).to_contain_text("Incomplete: 1 bus unobservable")
    for part in ("verdict", "areas-and-ties", "bad-and-suspect-meters", "buses-not-to-trust"):
        expect(page.locator(f"#{part}")).to_contain_text(MARKUP)
    assert set(pd.read_csv(tmp_path / "buses.csv").area) == {MARKUP, "'=1+1"}


def test_a_series_gains_the_time_axis_and_its_repeat_offenders(tmp_path, visit):
    writer = SeriesWriter(tmp_path)
    for hour in (10, 11, 12):
        table = meter_table("case14", seed=hour).assign(time=f"2026-03-01 {hour}:00")
        table.loc[(table.type == "p_from") & (table.branch == "3"), "value"] = 0
        writer.append(solve("case14", table))
    writer.finish()
    page = visit()
    expect(page.locator("#over-time svg").first).to_contain_text("11:00")
    offenders = page.locator("#meters-that-are-bad-again-and-again")
    assert (column(offenders, 1), column(offenders, 2)) == (["p_from at branch 3 (2 to 3)"], ["3"])
