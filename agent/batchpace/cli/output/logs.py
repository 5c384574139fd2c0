"""Logs, on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Literal

from batchpace.model.wording import printable

LogFormat = Literal["text", "json"]


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(super().formatMessage(record))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        line |= {key: getattr(record, key) for key in ("kind", "who", "plant_time") if hasattr(record, key)}
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


def set_up_logs(form: LogFormat, level: int) -> None:
    """Batchpace's own lines from `level` up. The protocol libraries' chatter is left out: the links report for them."""
    handler = logging.StreamHandler()
    text = _Text("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
    handler.setFormatter(_Json() if form == "json" else text)
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    for name in ("batchpace", "batchpace_adapters", "batchpace_sim"):
        logging.getLogger(name).setLevel(level)
    # aiohttp would log a malformed request's lines, and one of them may hold a token.
    for name in ("aiohttp", "asyncua", "amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
