"""A batch's everyday events on the console, and an edit of the plant file, against a running agent."""

import signal

import pytest

from tests.control.test_deviations import line
from tests.web.browsing import press, serious_findings
from tests.web.processes import BATCHPACE, TOKENS, alive, eventually, fetch, free_port, running

pytestmark = pytest.mark.tools
PLANT = line("operator", extra="control: {budget: 0.1s}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("line")


@pytest.fixture(scope="module")
def agent(folder):
    (folder / "plant.yaml").write_text(PLANT)
    (folder / "orders.csv").write_text("order,recipe,quantity\nB1,A,10\nB2,A,10\n")
    address = f"127.0.0.1:{free_port()}"
    command = [*BATCHPACE, "run", folder / "plant.yaml", "--orders", folder / "orders.csv", "--listen", address]
    with running(command, folder / "log", **TOKENS) as process:
        url = f"http://{address}/"
        eventually(lambda: alive(process, folder / "log") and fetch(f"{url}api/v1/plan")["steps"])
        yield process, url


@pytest.fixture(scope="module")
def url(browser, agent):
    return agent[1]


def holdings(url):
    return {unit["name"]: unit["order"] for unit in fetch(f"{url}api/v1/state")["units"] if unit["order"]}


def test_a_batch_is_moved_split_blended_failed_repeated_and_dumped(page, url, expect):
    now = fetch(f"{url}api/v1/state")["now"]
    fetch(f"{url}api/v1/orders/B1/steps/react/report", {"units": ["R1"], "started": now}, "PUT")
    press(page.locator("#book"), "B1")
    panel, form = page.locator("#batch"), page.locator("dialog")

    press(panel, "Move…")
    form.get_by_label("Moved to").select_option("R2")
    press(form, "Save the move")
    expect(panel).to_contain_text("Moved here from R1")
    assert (holdings(url), serious_findings(page)) == ({"R2": "B1"}, [])
    press(page.locator("#toast"), "Undo")
    eventually(lambda: holdings(url) == {"R1": "B1"})
    expect(panel).not_to_contain_text("Moved here")

    press(panel, "Split…")
    form.get_by_label("New order").fill("B1a")
    form.get_by_label("Quantity").fill("4")
    form.get_by_label("Into").select_option("R2")
    press(form, "Save the split")
    expect(panel).to_contain_text("4 of B1 was split off as B1a, by anna")
    press(panel, "Blend…")
    form.get_by_label("Into").select_option("B1a")
    press(form, "Save the blend")
    expect(panel).to_contain_text("blended")
    part = fetch(f"{url}api/v1/orders/B1a")
    assert (part["quantity"], part["came_from"]) == (10, ["B1"])

    press(page.locator("#book"), "B1a")
    press(panel, "Failed")
    expect(page.locator("#alarms")).to_contain_text("B1a has failed react")
    press(panel, "Repeat…")
    form.get_by_label("From").select_option("react")
    press(form, "Repeat the steps")
    expect(page.locator("#alarms")).not_to_contain_text("has failed")
    press(panel, "Dump…")
    fetch(f"{url}api/v1/orders/B1a/moves", {"to": "R1"})
    press(form, "It was dumped")
    expect(form.locator(".error")).to_contain_text("Somebody has changed B1a meanwhile")
    page.keyboard.press("Escape")
    expect(panel).to_contain_text("was moved to R1")
    press(panel, "Dump…")
    press(form, "It was dumped")
    eventually(lambda: holdings(url) == {})


def test_an_edit_is_noticed_and_reloaded_by_a_button_or_a_signal(page, agent, folder, expect):
    process, url = agent
    (folder / "plant.yaml").write_text(edited := PLANT.replace("DRUM: {}", "DRUM: {}, SPARE: {}"))
    expect(page.locator("#alarms")).to_contain_text("plant.yaml has been edited")
    press(page.locator("#alarms"), "Reload")
    expect(page.locator("#toast")).to_contain_text("units.SPARE was added")
    expect(page.locator(".unit", has_text="SPARE")).to_have_count(1)

    (folder / "plant.yaml").write_text(edited.replace("4h", "four"))
    process.send_signal(signal.SIGHUP)
    expect(page.locator("#alarms")).to_contain_text("A reload was refused")
    (folder / "plant.yaml").write_text(edited.replace("4h", "5h"))
    process.send_signal(signal.SIGHUP)
    expect(page.locator("#alarms")).not_to_contain_text("A reload was refused")
    eventually(lambda: "from 4 h to 5 h" in fetch(f"{url}api/v1/audit?kind=request")["lines"][0]["text"], 20)
