"""The status column of a table from an ERP."""

import re
from collections.abc import Mapping

from batchpace.files.tables.table import Table
from batchpace.model.erp import Status
from batchpace.model.wording import quote

# English, German, Dutch, French and Spanish, and SAP's codes. The first that fits counts, as in `REL DLFL`.
_MEANINGS: tuple[tuple[Status, str], ...] = (
    (
        "cancelled",
        r"cancell?(ed)?|cancell?ation|void(ed)?|deleted|rejected|aborted|on hold|blocked|locked|dlfl|dlt|lkd|lövm"
        r"|storniert|gelöscht|gesperrt|geannuleerd|annulée?|cancelad[oa]|anulad[oa]",
    ),
    (
        "closed",
        r"closed?|completed?|done|finished|ended|delivered|received|shipped|invoiced|archived|teco|clsd|dlv|cnf|tabg"
        r"|abgs|abgeschlossen|geschlossen|erledigt|beendet|(af)?gesloten|gereed|voltooid|clôturée?|terminée?|fermée?"
        r"|cerrad[oa]|terminad[oa]",
    ),
    (
        "open",
        r"open|released?|new|created|planned|firm(ed)?|scheduled|confirmed|approved|active|ready|started|running"
        r"|pending|ordered|in progress|in process|in transit|wip|crtd|rel|offen|frei(gegeben)?|vrijgegeven|gepland"
        r"|ouverte?|abiert[oa]",
    ),
)
_NOT_YET = re.compile(r"\b(not|non|nicht|niet|no|partial(ly)?|part(ly)?|teilweise|deels|to be|pending|awaiting)\b")


def statuses_in(table: Table, given: Mapping[str, Status]) -> list[Status]:
    """Each row's. One that is neither `given` nor well known is an error, since either guess could do harm."""
    texts, own = table.texts("status"), {text.casefold(): status for text, status in given.items()}
    found: dict[str, Status] = {}
    for text in dict.fromkeys(texts):
        if (status := own.get(text.casefold()) or _meaning(text)) is None:
            cause = f"the status {quote(text)} may mean open, closed or cancelled; say which in the plant file, like"
            ignore = table.options.hint("ignore-column", quote(table.columns["status"].heading))
            raise table.fault(texts.index(text), f"{cause} erp: {{statuses: {{{quote(text)}: open}}}}, or say {ignore}")
        found[text] = status
    return [found[text] for text in texts]


def _meaning(text: str) -> Status | None:
    words = re.sub(r"[\W_]+", " ", text.casefold()).strip()
    if not words:
        return "open"
    status = next((status for status, pattern in _MEANINGS if re.search(rf"\b({pattern})\b", words)), None)
    return "open" if status and _NOT_YET.search(words) else status
