"""The planner's forms, in headless Chromium against a running demo."""

import pytest

from tests.web.browsing import press, serious_findings
from tests.web.processes import fetch, paused_demo

pytestmark = pytest.mark.tools


@pytest.fixture(scope="module")
def url(browser, tmp_path_factory):
    with paused_demo(tmp_path_factory.mktemp("demo")) as url:
        yield url


def upload(page, text):
    page.get_by_label("CSV file").set_input_files({"name": "erp.csv", "mimeType": "text/csv", "buffer": text.encode()})


def open_orders(url):
    return [order["id"] for order in fetch(f"{url}api/v1/orders?state=open")["orders"]]


def test_a_sheet_that_cancels_most_orders_is_confirmed_and_a_begun_one_is_kept(page, url, expect):
    press(page, "Import")
    page.get_by_label("Known orders").select_option("update")
    page.get_by_label("Open orders that it lacks").select_option("cancel")
    upload(page, "Order,Material,Basic finish date\nS1,amber,2027-03-09\n")
    expect(page.get_by_label("Differences")).to_contain_text("has begun, and the ERP no longer lists it")
    press(page, "Import the file")
    expect(page.locator(".result .error")).to_contain_text("If that is right, confirm it")
    page.get_by_label("I confirm").check()
    expect(page.locator(".result .error")).to_have_count(0)
    assert serious_findings(page) == []
    press(page, "Import the file")
    expect(page.locator("#toast")).to_contain_text("cancelled")
    press(page, f"Keep {(begun := open_orders(url)[0])}")
    expect(page.locator("#toast")).to_contain_text(f"{begun} is kept as it is")


def test_proposed_batches_are_accepted_and_one_gets_a_date(page, url, expect):
    press(page, "Plan from sales")
    upload(page, "recipe,quantity,due\nclear,20,2027-03-20\namber,30,2027-03-21\n")
    page.get_by_label("amber-270321").uncheck()
    assert serious_findings(page) == []
    press(page, "Accept the batches")
    expect(page.locator("#toast")).to_contain_text("1 order added")
    press(page.locator("#book"), "clear-270320")
    expect(page.locator("#batch")).to_contain_text("Can be promised")
    press(page, "Commit…")
    press(page, "Commit")
    expect(page.locator("#batch")).to_contain_text("anna has given the date")
    assert fetch(f"{url}api/v1/orders/clear-270320")["commitment"]["chance"] >= 0.9
