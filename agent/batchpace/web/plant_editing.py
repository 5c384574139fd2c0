"""The routes of the Plant page, which edit the plant file itself."""

import asyncio
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Annotated, Any

from pydantic import Field, JsonValue

from batchpace.control.controller import Controller
from batchpace.control.effects import Solve
from batchpace.control.published import Name, Published, Time
from batchpace.control.requests import Refusal
from batchpace.control.state.differences import differences
from batchpace.control.view import View
from batchpace.files.yaml.documents import read_text
from batchpace.files.yaml.json_schema import plant_schema
from batchpace.files.yaml.screen_edits import LOCKED, SECTIONS, Edit, editable, edited
from batchpace.model.errors import FaultAt, InputError, InputErrors
from batchpace.model.plant import Plant
from batchpace.runtime.agent import Agent
from batchpace.web.bodies import Body, FileQuery
from batchpace.web.routes import Call, OutcomeView, Routes

routes = Routes()
_FILE = "/api/v1/plant/file"


class NewEdit(Body):
    place: list[Name | Annotated[int, Field(ge=0)]] = Field(min_length=1, max_length=12)
    """The keys and list positions that lead to the value, as in `["units", "FV1", "capacity"]`."""
    value: JsonValue = None
    """Null removes it."""
    insert: bool = False
    """In a list: the value goes in before that position."""
    rename: Name | None = None
    """In place of a value: another name for the entry."""


class NewEdits(Body):
    version: Name
    """That of the file which was read. If it has changed since, nothing is done."""
    edits: list[NewEdit] = Field(max_length=5000)


class PreviewQuery(Body):
    plan: bool = True
    """Without it, the file is only checked."""


class EditableFile(Published):
    version: str
    read_only: str | None
    """Why the agent cannot write the file, if it cannot."""
    sections: dict[str, Any]
    """What may be changed here, as it is typed in the file."""
    form: dict[str, Any]
    """The JSON Schema of those sections."""
    locked: list[str]
    """The keys in them that can only be changed in the file."""
    matrices: dict[str, dict[str, dict[str, float]]]
    """Changeover table → the seconds in its `matrix`, as they are in force."""


class FieldFault(Published):
    place: list[str | int]
    cause: str
    text: str
    """With the names of the keys that lead to it."""


class EndChange(Published):
    order: str
    end_before: Time | None
    end_after: Time | None
    unplanned: str | None


class EditPreview(Published):
    faults: list[FieldFault]
    changes: list[str]
    """From the plant file that is in force."""
    warnings: list[str]
    ends: list[EndChange]
    """The open orders whose end would move by a minute or more."""


class DraftSections(Published):
    sections: dict[str, Any]
    notes: list[str]


@routes.add("GET", _FILE, gives=EditableFile, needs="engineer")
async def read_plant_file(call: Call) -> EditableFile:
    """The units, recipes, calendars, changeovers, materials and resources, for editing."""
    file = call.service.plant_file
    version, sections = file.version, await asyncio.to_thread(editable, read_text(file.path), file.path.name)
    schema = await call.service.snapshots.in_thread(plant_schema)
    form = {"$defs": schema["$defs"], "properties": {name: schema["properties"][name] for name in SECTIONS}}
    times = {name: table.matrix for name, table in call.service.plant.changeovers.items()}
    return EditableFile(
        version=version, read_only=file.why_read_only, sections=sections, form=form, locked=list(LOCKED), matrices=times
    )


@routes.add(
    "POST", f"{_FILE}/preview", takes=NewEdits, query=PreviewQuery, gives=EditPreview, needs="engineer", at_once=2
)
async def preview_edits(call: Call) -> EditPreview:
    """Checks the edited file, and says what it would do to the plan. It changes nothing."""
    service, ends = call.service, list[EndChange]()
    try:
        _, plant, warnings = await _edited(call)
        if call.query.plan:
            after = await _view_with(plant, service.agent)
            ends = _moved(await call.view(), after)
    except InputError as error:
        faults = list(map(_fault, error.faults if isinstance(error, InputErrors) else [error]))
        return EditPreview(faults=faults, changes=[], warnings=[], ends=[])
    changes = differences(service.agent.controller.plant, plant)
    return EditPreview(faults=[], changes=changes, warnings=warnings, ends=ends)


@routes.add("PUT", _FILE, takes=NewEdits, needs="engineer", at_once=1)
async def apply_edits(call: Call) -> OutcomeView:
    """Writes the edits into the plant file, with its comments kept, and reloads it."""
    file, (text, _, warnings) = call.service.plant_file, await _edited(call)
    line_end = "\r\n" if b"\r\n" in (before := file.path.read_bytes()) else "\n"
    done = await call.outcome(file.write(call.body.version, text.replace("\n", line_end).encode(), call.user.name))
    if file.version != call.body.version:
        file.earlier[file.version] = before
    return done.model_copy(
        update={"undo": f"/plant/file/versions/{file.version}", "warnings": warnings + done.warnings}
    )


@routes.add("DELETE", f"{_FILE}/versions/{{version}}", needs="engineer", at_once=1)
async def undo_edits(call: Call) -> OutcomeView:
    """Puts back the file as it was before the edit that gave this version, unless it has changed again."""
    file, version = call.service.plant_file, call.path["version"]
    if version not in file.earlier:
        raise Refusal("unknown", "no edit since the agent started has given that version")
    return await call.outcome(file.write(version, file.earlier[version], call.user.name))


@routes.add("POST", f"{_FILE}/draft", takes="file", query=FileQuery, gives=DraftSections, needs="engineer", at_once=1)
async def draft_from_history(call: Call) -> DraftSections:
    """The units and recipes that `batchpace learn --draft` finds in a history. It changes nothing."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))  # So that it holds up no tick.
    drafting = pool.submit(
        call.service.draft, call.query.name, call.body, call.query.options, call.service.plant.timezone
    )
    pool.shutdown(wait=False)
    sections, notes = await asyncio.wrap_future(drafting)
    return DraftSections(sections=sections, notes=notes)


async def _edited(call: Call) -> tuple[str, Plant, list[str]]:
    file, edits = call.service.plant_file, [Edit(tuple(e.place), e.value, e.insert, e.rename) for e in call.body.edits]
    file.check_version(call.body.version)
    return await asyncio.to_thread(edited, read_text(file.path), str(file.path), edits)


async def _view_with(plant: Plant, agent: Agent) -> View:
    """As an agent would see it that was restarted with that file. Raises `InputError` if an open order does not fit."""

    def restarted() -> Controller:
        with agent.journal.recording() as recording:
            return Controller(plant, stored=[row for row in recording.rows() if row[0] != "plant"])

    trial, now = await asyncio.to_thread(restarted), agent.controller.now
    for effect in await asyncio.to_thread(trial.step, now):
        if isinstance(effect, Solve):
            await asyncio.to_thread(trial.step, now, [await agent.solving.answer(effect)])
    return trial.view()


def _fault(error: InputError) -> FieldFault:
    place, cause = (error.place, error.bare) if isinstance(error, FaultAt) else ((), error.cause)
    return FieldFault(place=list(place), cause=cause, text=error.cause)


def _moved(before: View, after: View) -> list[EndChange]:
    old, new = before.ends, after.ends
    return [
        EndChange(order=name, end_before=old.get(name), end_after=new.get(name), unplanned=after.unplanned.get(name))
        for name, record in before.orders.items()
        if record.state == "open" and abs(old.get(name, 0.0) - new.get(name, 0.0)) >= 60
    ]
