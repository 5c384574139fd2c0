"""A newcomer's path from `init --case empty`, and the pages at each size of screen. The tests run in order."""

import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from tests.learning import site
from tests.web.browsing import press, serious_findings, sign_in
from tests.web.processes import BATCHPACE, OPERATOR, alive, eventually, fetch, free_port, running

pytestmark = pytest.mark.tools


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brewery")
    subprocess.run([*BATCHPACE, "init", folder, "--case", "empty"], check=True, capture_output=True)
    return folder / "plant.yaml"


@pytest.fixture(scope="module")
def url(browser, file):
    address, log = f"127.0.0.1:{free_port()}", file.with_name("log")
    with running([*BATCHPACE, "run", file, "--listen", address], log, BATCHPACE_ENGINEER_TOKEN=OPERATOR) as process:
        eventually(lambda: alive(process, log) and fetch(f"http://{address}/api/v1/state"))
        yield f"http://{address}/"


@pytest.fixture
def page(stranger):
    sign_in(stranger, OPERATOR)
    press(stranger, "Plant")
    return stranger


def name_it(page, opener, name):
    press(page, opener)
    page.locator("dialog").get_by_label("Name").fill(name)
    press(page, "Continue")


def choose(page, name):
    press(page.locator("#plant nav"), name)


def apply(page):
    press(page, "Review and apply…")
    assert "would" in page.locator("dialog :is(.result, .error)").inner_text()
    press(page, "Apply")


def test_a_brewery_gets_its_first_plan_with_a_full_tank(page, url, file, expect):
    editor = page.locator(".editor")
    choose(page, "TANK1")
    name_it(page, "Rename…", "FV1")
    editor.get_by_label("Capacity").fill("lots")
    expect(editor.locator(".field", has_text="Capacity").first).to_contain_text("must be a number")
    editor.get_by_label("Capacity").fill("20")
    name_it(page, "Copy…", "FV2")
    name_it(page, "Add a unit…", "BH")
    choose(page, "product")
    name_it(page, "Rename…", "pale")
    press(editor, "Remove tank")
    for name, unit, time in ("brew", "BH", "6h"), ("ferment", "tank", "10d"):
        editor.get_by_label("Name", exact=True).fill(name)
        editor.get_by_label("A name for Time on units").fill(unit)
        page.keyboard.press("Enter")
        editor.get_by_label(unit, exact=True).fill(time)
        if name == "brew":
            editor.get_by_label("Holds").check()
            press(editor, "Add a step after this")
            expect(editor).to_contain_text("Step 2")
    expect(editor.locator(".graph g")).to_have_text(["brewBH", "fermenttank"])
    assert serious_findings(page) == []
    apply(page)
    expect(page.locator("#toast")).to_contain_text("units.FV2 was added")
    assert file.read_text().startswith("# A plant to fill in")

    press(page, "Units")
    press(page.get_by_role("listitem", name="FV1"), "Start here…")
    page.get_by_label("Started").fill(f"{datetime.now(UTC) - timedelta(days=3):%Y-%m-%dT%H:%M}")
    press(page.locator("dialog"), "Start")
    page.get_by_label("Order", exact=True).fill("B1")
    page.get_by_role("spinbutton", name="Quantity").fill("5000")
    press(page.locator("dialog"), "Start")
    expect(page.locator("dialog .error")).to_contain_text("B1 is in the book now, but not in FV1")
    page.get_by_role("spinbutton", name="Quantity").fill("20")
    press(page.locator("dialog"), "Start")
    expect(page.get_by_role("listitem", name="FV1")).to_contain_text("B1 pale 20Ferment, until about")
    late = [{"id": f"L{n}", "recipe": "pale", "quantity": 20, "due": "2020-01-01"} for n in range(4)]
    fetch(f"{url}api/v1/orders", {"orders": late})
    expect(page.get_by_role("listitem", name="FV2")).to_contain_text("ferment, pale 20")


def test_a_change_shows_what_it_does_to_the_plan_and_is_taken_back(page, file, expect):
    before = file.read_bytes()
    choose(page, "FV2")
    name_it(page, "Copy…", "FV3")
    press(page, "Review and apply…")
    expect(page.locator("dialog")).to_contain_text("orders would end at another time")
    assert file.read_bytes() == before
    press(page, "Apply")
    press(page.locator("#toast"), "Undo")
    eventually(lambda: file.read_bytes() == before, 20)
    expect(page.locator("#plant nav")).not_to_contain_text("FV3")


def test_a_full_tank_a_colleagues_edit_and_a_read_only_file_each_stop_it(page, file, expect):
    before = file.read_text()
    choose(page, "FV1")
    press(page.locator(".editor .heading"), "Remove")
    press(page, "Review and apply…")
    expect(page.locator("dialog .error")).to_contain_text("it is in FV1")
    press(page, "Apply")
    expect(page.locator("dialog .error")).to_contain_text("goes on with the old plant file")
    assert file.read_text() == before

    file.write_text(f"{before}# Mine.\n")
    press(page, "Apply")
    expect(page.locator("dialog .error")).to_contain_text("Somebody else has changed plant.yaml")
    press(page, "Close")
    file.chmod(0o444)
    press(page, "Drop the edits")
    expect(page.locator(".foot")).to_contain_text("read-only")
    file.chmod(0o644)


def test_a_history_is_drafted_into_the_edits(page, tmp_path, expect):
    (tmp_path / "history.csv").write_text(site.long_csv(site.record(8)[0]))
    press(page, "Draft from a history…")
    page.locator("input[type=file]").set_input_files(tmp_path / "history.csv")
    press(page, "Make the draft")
    expect(page.locator("#plant nav")).to_contain_text("AMBER", ignore_case=True)
    press(page, "Review and apply…")
    expect(page.locator("dialog .result")).to_contain_text("units.R1 was added")


def test_a_stale_form_does_not_overwrite_a_colleagues_pin(page, url, expect):
    press(page, "Schedule")
    press(page.locator("#book"), "L3")
    press(page, "Pin")
    theirs = f"{datetime.now(UTC) + timedelta(days=40):%Y-%m-%dT%H:%M}"
    fetch(f"{url}api/v1/orders/L3/steps/brew/pin", {"start": theirs}, "PUT")
    press(page, "Pin the step")
    expect(page.locator("dialog .error")).to_contain_text("Somebody has changed L3 meanwhile")


@pytest.mark.parametrize("width", [390, 820, 1280, 1920])
def test_no_page_needs_a_sideways_scroll(page, width, expect):
    page.set_viewport_size({"width": width, "height": 800})
    for name in ("Plant", "Units", "Schedule"):
        press(page, name)
        expect(page.locator("body")).to_have_attribute("data-page", name.lower())
        assert (page.evaluate("document.documentElement.scrollWidth"), serious_findings(page)) == (width, [])
    press(page, "Late only")
    expect(page.locator("#book tr.reason")).to_have_count(4)
    assert max(row.bounding_box()["height"] for row in page.locator("#book tr").all()) < 160
    assert page.locator("#book .scrolls").evaluate("box => box.scrollWidth <= box.clientWidth")
    assert page.locator("#batch").evaluate("box => box.scrollHeight <= box.clientHeight + 1")
