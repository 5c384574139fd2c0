"""The status column of an order file from an ERP."""

import re

from batchpace.files.tables.table import Table
from batchpace.model.wording import listing

# English, German, Dutch, French and Spanish, and SAP's codes.
_CLOSED = re.compile(
    r"\b(closed?|cancell?(ed)?|cancell?ation|completed?|done|finished|ended|delivered|shipped|invoiced|void(ed)?|deleted"
    r"|rejected|aborted|archived|teco|clsd|dlfl|dlt|dlv|cnf|tabg|abgs|lövm|abgeschlossen|geschlossen|storniert|erledigt"
    r"|beendet|gelöscht|(af)?gesloten|geannuleerd|gereed|voltooid|annulée?|clôturée?|terminée?|fermée?|cerrad[oa]"
    r"|cancelad[oa]|anulad[oa]|terminad[oa])\b"
)
_NOT_YET = re.compile(r"\b(not|non|nicht|niet|no|partial(ly)?|part(ly)?|teilweise|deels|to be|pending|awaiting)\b")
_OPEN = re.compile(
    r"^$|\b(open|released?|new|created|planned|firm(ed)?|scheduled|confirmed|approved|active|ready|started|running"
    r"|in progress|in process|wip|crtd|rel|offen|frei(gegeben)?|vrijgegeven|gepland|ouverte?|abiert[oa])\b"
)


def without_closed(table: Table) -> tuple[Table, set[str]]:
    """The rows that are still to be made, and the ids of the others. The user is told of both kinds of doubt."""
    if not table.has("status"):
        return table, set()
    ids, statuses = table.texts("order"), table.texts("status")
    words = {status: re.sub(r"[\W_]+", " ", status.casefold()).strip() for status in statuses}
    over = {status for status, text in words.items() if _CLOSED.search(text) and not _NOT_YET.search(text)}
    closed = [row for row, status in enumerate(statuses) if status in over]
    if closed:
        named = listing(f"{ids[row]} ({statuses[row]})" for row in closed)
        table.tell(f"{table.file}: closed and cancelled orders are left out ({len(closed):,} in all): {named}")
    if unknown := [status for status, text in words.items() if status not in over and not _OPEN.search(text)]:
        table.tell(f"{table.file}: orders with these statuses are taken as open: {listing(unknown)}")
    kept = [row for row, status in enumerate(statuses) if status not in over]
    return table.only(kept), {ids[row] for row in closed}
