"""The manual's links lead somewhere, and it names every command and flag."""

import re
from pathlib import Path

import pytest
import typer

from batchpace.cli.main import build_app
from batchpace.files.yaml.plant_file import parse_plant

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.parametrize("page", ["how-to/following.md", "reference/plant-file.md"])
def test_a_whole_plant_file_in_the_manual_loads(page):
    (text,) = re.findall(r"```yaml\n(version: 1\n.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.S)
    assert parse_plant(text).recipes


def test_every_command_and_flag_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    reference = (ROOT / "docs/reference/cli.md").read_text(encoding="utf-8")
    commands = typer.main.get_command(build_app([])).commands
    assert [name for name in commands if f"`{name}" not in reference] == []
    flags = {flag for command in commands.values() for parameter in command.params for flag in parameter.opts}
    assert sorted(flag for flag in flags if flag.startswith("--") and not re.search(rf"{flag}(?![\w-])", manual)) == []
