"""The report of a journal's period."""

from dataclasses import asdict, dataclass
from pathlib import Path

from batchpace.analysis.report.report import PeriodReport, report_of
from batchpace.api.inputs import Time
from batchpace.api.results import Record, Tabular
from batchpace.documents.document import Document
from batchpace.documents.report import report_document
from batchpace.files.yaml.plant_file import parse_plant
from batchpace.model.errors import InputError
from batchpace.model.times import instant
from batchpace_adapters.sqlite_file import recording


@dataclass(frozen=True)
class ReportResult(PeriodReport, Tabular):
    def rows(self) -> list[Record]:
        return [asdict(unit) for unit in self.units]

    def document(self) -> Document:
        return report_document(self)


def report(journal: Path | str, since: Time | None = None, until: Time | None = None) -> ReportResult:
    """What the plant did in a period of a journal. By default, in all of it."""
    with recording(Path(journal)) as recorded:
        if not recorded.plant_text:
            raise InputError("the journal is empty: no agent has run on it", journal)
        plant = parse_plant(recorded.plant_text, f"{journal}'s plant file")
        edges = {"--from": since, "--to": until}
        times = (instant(time, plant.zone, name).timestamp() if time else None for name, time in edges.items())
        return ReportResult(**vars(report_of(recorded, plant, *times)))
