"""What `check` tries outside the files: each connection with its tags, the ERP, and the webhooks."""

import asyncio
from time import time

from batchpace.cli.links import make_links
from batchpace.diagnostics import notes_to
from batchpace.files.sources import fetch, read
from batchpace.model.connections import Connection
from batchpace.model.errors import InputError
from batchpace.model.plant import Plant
from batchpace.model.sheets import OrderSheet
from batchpace.model.tags import SIMULATOR
from batchpace.model.times import spell_duration
from batchpace.model.wording import aligned, printable, spell_value
from batchpace.runtime.notices import Notice, body_of
from batchpace_adapters.links.base import ReconnectingLink
from batchpace_adapters.links.certificates import read_certificates
from batchpace_adapters.links.errors import explain
from batchpace_adapters.links.findings import Finding, is_simulated
from batchpace_adapters.webhook import post, service_of

_HEADINGS = ("Tag", "Address", "Value", "Type", "Quality", "Age", "")


def report_connections(plant: Plant) -> bool:
    """Prints what each connection shows, and returns whether the agent could work with all of it. It writes no tag."""
    links = make_links(plant)
    sound = True
    if not links:
        print("\nNo unit has a tag, so there is no connection to try.")
    for name, outcome in zip(links, asyncio.run(_inspect_all(list(links.values()))), strict=True):
        connection = plant.connections[name]
        print(f"\n{printable(name)}: {connection.url} ({_security(connection)})")
        if isinstance(outcome, BaseException):
            print(f"  FAILED: {printable(explain(outcome))}")
            sound = False
            continue
        found, faults = outcome
        found = [one for one in found if one.tag.name not in SIMULATOR or one.value is not None or one.fault]
        print(aligned([_HEADINGS, *map(_row, found)], indent="  "))
        for note in links[name].notes:
            print(f"  {printable(note)}")
        failed = sum(bool(finding.fault) for finding in found)
        print(f"  {failed} of {len(found)} tags failed." if failed else "  No tag failed.")
        for fault in faults:
            print(f"  FAILED: {printable(fault)}")
        sound = sound and not failed and not faults
    return sound


async def _inspect_all(links: list[ReconnectingLink]) -> list[tuple[list[Finding], list[str]] | BaseException]:
    return await asyncio.gather(*map(_inspect, links), return_exceptions=True)


async def _inspect(link: ReconnectingLink) -> tuple[list[Finding], list[str]]:
    """Once every tag is sound, the link itself is run. Not on a simulator, where that would start a recording."""
    found = await link.inspect()
    return found, [] if any(one.fault for one in found) or is_simulated(link.tags, found) else await link.try_out()


def _security(connection: Connection) -> str:
    parts = ["signed" if connection.security == "sign" else "encrypted" if connection.encrypted else "not encrypted"]
    if connection.user:
        parts.append(f"as {printable(connection.user)}")
    if connection.certificate:
        parts.append(f"own certificate valid to {read_certificates(connection.certificate)[0].not_valid_after_utc:%F}")
    return ", ".join(parts)


def _row(finding: Finding) -> tuple[str, ...]:
    value, age_s = finding.value, finding.age_s
    age = "" if age_s is None else spell_duration(age_s) + (" ahead" if age_s < -1 else "")
    remark = f"FAILED: {finding.fault}" if finding.fault else finding.note
    cells = str(finding.tag), finding.tag.address, spell_value(value), finding.type, finding.quality, age, remark
    return tuple(map(printable, cells))


def report_sources(plant: Plant) -> bool:
    """Reads each source once, and gives whether all could be."""
    sound = True
    for name, source in plant.erp.sources.items():
        notes = list[str]()
        try:
            with notes_to(notes.append):
                rows = read(name, found := fetch(plant.erp, source), plant, time(), frozenset())
            outcome = f"{len(rows.orders if isinstance(rows, OrderSheet) else rows)} read from {found.name}"
        except InputError as error:
            outcome, sound = f"FAILED: {error}", False
        print("\n  ".join(map(printable, [*f"ERP {name}: {outcome}".splitlines(), *notes])))
    return sound


def send_test_notices(plant: Plant) -> bool:
    """Prints what became of each, and returns whether all were taken."""
    if not plant.webhooks:
        raise InputError("--test-notice: the plant file has no `webhooks`")
    notice, taken = Notice("alarms", (), "test", "", "This is a test notice. Nothing is wrong."), 0
    for number, hook in enumerate(plant.webhooks, start=1):
        name = f"Webhook {number} ({getattr(service_of(hook), 'service_name', 'JSON')})"
        try:
            asyncio.run(post(hook, body_of(notice, "test", plant, time())))
            print(f"{name} took a test notice.")
            taken += 1
        except OSError as error:
            print(f"{name} FAILED: {error}")
    return taken == len(plant.webhooks)
