"""The routes of the Plant page, which edit the plant file itself."""

from typing import Annotated, Any

from pydantic import Field, JsonValue

from batchpace.control.published import Name, Published, Time
from batchpace.control.state.differences import differences
from batchpace.control.view import View
from batchpace.files.yaml.json_schema import plant_schema
from batchpace.files.yaml.screen_edits import LOCKED, SECTIONS, Edit
from batchpace.model.errors import FaultAt, InputError, InputErrors
from batchpace.runtime.plant_trial import view_with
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

    @property
    def steps(self) -> list[Edit]:
        return [Edit(tuple(each.place), each.value, each.insert, each.rename) for each in self.edits]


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
    version, read_only, sections = await call.service.plant_file.editable()
    schema = await call.service.snapshots.in_thread(plant_schema)
    form = {"$defs": schema["$defs"], "properties": {name: schema["properties"][name] for name in SECTIONS}}
    return EditableFile(version=version, read_only=read_only, sections=sections, form=form, locked=list(LOCKED))


@routes.add(
    "POST", f"{_FILE}/preview", takes=NewEdits, query=PreviewQuery, gives=EditPreview, needs="engineer", at_once=2
)
async def preview_edits(call: Call) -> EditPreview:
    """Checks the edited file, and says what it would do to the plan. It changes nothing."""
    service, ends = call.service, list[EndChange]()

    def rows() -> list[Any]:
        with service.recording() as recording:
            return list(recording.rows())

    try:
        plant, warnings = await service.plant_file.tried(call.body.version, call.body.steps)
        if call.query.plan:
            after = await view_with(plant, await service.snapshots.in_thread(rows), service.agent)
            ends = _moved(await call.view(), after)
    except InputError as error:
        faults = list(map(_fault, error.faults if isinstance(error, InputErrors) else [error]))
        return EditPreview(faults=faults, changes=[], warnings=[], ends=[])
    changes = differences(service.agent.controller.plant, plant)
    return EditPreview(faults=[], changes=changes, warnings=warnings, ends=ends)


@routes.add("PUT", _FILE, takes=NewEdits, needs="engineer", at_once=1)
async def apply_edits(call: Call) -> OutcomeView:
    """Writes the edits into the plant file, with its comments kept, and reloads it."""
    plant_file = call.service.plant_file
    outcome = await call.outcome(plant_file.apply(call.body.version, call.body.steps, call.user.name))
    return outcome.model_copy(update={"undo": f"/plant/file/versions/{plant_file.version}"})


@routes.add("DELETE", f"{_FILE}/versions/{{version}}", needs="engineer", at_once=1)
async def undo_edits(call: Call) -> OutcomeView:
    """Puts back the file as it was before the edit that gave this version, unless it has changed again."""
    return await call.outcome(call.service.plant_file.take_back(call.path["version"], call.user.name))


@routes.add("POST", f"{_FILE}/draft", takes="file", query=FileQuery, gives=DraftSections, needs="engineer", at_once=1)
async def draft_from_history(call: Call) -> DraftSections:
    """The units and recipes that `batchpace learn --draft` finds in a history. It changes nothing."""
    sections, notes = await call.service.plant_file.draft(call.query.name, call.body, call.query.options)
    return DraftSections(sections=sections, notes=notes)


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
