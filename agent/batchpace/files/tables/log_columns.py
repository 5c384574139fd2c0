"""The headings under which logs, exports and batch records have their times, labels and values."""

from batchpace.files.tables.options import Column, Kind


def optional(name: str, aliases: str, kind: Kind = "text") -> Column:
    return Column(name, kind, required=False, aliases=tuple(aliases.split(", ")), distinctive=False)


BATCH = Column("batch", required=False, aliases=("batch id", "batch no", "batch number", "batch name"))
RECIPE = optional("recipe", "recipe name, recipe id, product, product name, product code")
STEP = optional("step", "step name, phase, phase name, current phase, active phase, step no, operation")
UNIT = optional("unit", "unit name, equipment, vessel, tank, reactor, fermenter, asset, element")
QUANTITY = optional("quantity", "qty, batch size", "number")
TAG = optional(
    "tag",
    "tag name, tag path, var name, field, path, point, point name, item, item name, node id, "
    "attribute, variable, parameter, signal, sensor, metric, series, topic, entity id, name",
)
VALUE = optional("value", "var value, real value, tag value, val, reading, wert", "number")
QUALITY = optional("quality", "opc quality, quality code, validity, data integrity, is good, good, status code, status")
# Where a logger writes the time twice, the spelling that cannot be ambiguous comes first.
TIME = Column(
    "time",
    "time",
    aliases=(
        *("iso time", "log time", "timepoint", "timestamp", "date time", "clock time", "elapsed time", "date"),
        *("time string", "t stamp", "ts", "source timestamp", "event time", "time utc", "timestamp utc", "zeitstempel"),
    ),
)
