"""The report of a period, from the agent's own journal."""

from typing import Any

from pydantic import Field, create_model

from batchpace.analysis.report.report import PeriodReport, report_of
from batchpace.control.published import GivenTime, Published, Time
from batchpace.documents.report import report_document
from batchpace.web import bodies
from batchpace.web.routes import Call, Routes

routes = Routes()


class PeriodQuery(bodies.Body):
    since: GivenTime | None = Field(None, alias="from")
    """By default, the journal's start."""
    until: GivenTime | None = Field(None, alias="to")
    """By default, and at the latest, now."""


_AS_JSON: dict[str, Any] = {"start": Time, "end": Time, "on_time": float | None, "bottleneck": str | None}
ReportAnswer = create_model(
    "ReportAnswer",
    __base__=Published,
    __doc__="Fields that end in `_s` are seconds, counted from `start` where they are instants.",
    **PeriodReport.__annotations__ | _AS_JSON,
)


@routes.add("GET", "/api/v1/report", gives=ReportAnswer, query=PeriodQuery, at_once=1)
async def read_report(call: Call) -> bytes:
    """What the plant did in a period, as `batchpace report --json` gives it."""

    def work() -> bytes:
        report = _report(call)
        times = {"start": report.start.timestamp(), "end": report.end.timestamp()}
        return call.service.json(ReportAnswer.model_validate(report.as_json() | times))

    return await call.service.snapshots.in_thread(work)


@routes.add("GET", "/api/v1/report.html", gives="text/html", query=PeriodQuery, at_once=1)
async def export_report(call: Call) -> bytes:
    """The same, as one page that needs no other file."""
    return await call.service.snapshots.in_thread(lambda: report_document(_report(call)).as_page().encode())


def _report(call: Call) -> PeriodReport:
    service = call.service
    with service.agent.journal.recording() as recorded:
        return report_of(recorded, service.plant, call.query.since, call.query.until, service.agent.controller.now)
