"""What every request passes first: the Host and Origin checks, the token, and the form of an error."""

import base64
import hashlib
import logging
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Middleware
from pydantic import ValidationError

from batchpace.control.requests import Refusal
from batchpace.documents.document import PAGE_STYLE
from batchpace.model.errors import InputError, cause_of
from batchpace.web.access import Access
from batchpace.web.tokens import Role, User

log = logging.getLogger("batchpace")

_STATUSES = {"invalid": 400, "unknown": 404, "conflict": 409, "doubt": 409, "stale": 412, "unavailable": 503}
# A report stands alone, so it has its styles in it. No other inline style is let through.
_REPORT_STYLE = f"'sha256-{base64.b64encode(hashlib.sha256(PAGE_STYLE.encode()).digest()).decode()}'"
_HEADERS = {
    "Content-Security-Policy": f"default-src 'none'; script-src 'self'; style-src 'self' {_REPORT_STYLE}; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "Server": "batchpace",
}


class Denied(Exception):
    """A request that is answered with this status and cause."""

    def __init__(self, status: int, cause: str, challenge: str = "Bearer") -> None:
        super().__init__(cause)
        self.status, self.challenge = status, challenge


def guard(access: Access) -> Middleware:
    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        try:
            _check_source(request, access)
            response = await handler(request)
        except Exception as error:  # noqa: BLE001
            response = _failure(request, error)
        response.headers.update(_HEADERS)
        return response

    return check


def authorise(request: web.Request, access: Access, role: Role, by_password: bool = False) -> User:
    """`by_password` also takes the token as the password of any user, which is all that a calendar program can send."""
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    token = token.strip() if scheme.lower() == "bearer" else _password(token) if by_password else ""
    user = access.tokens.user(token)
    if user is None and by_password:
        raise Denied(401, "this needs a valid token, as the password of any user", 'Basic realm="Batchpace"')
    if user is None:
        raise Denied(401, "this needs a valid token, sent as `Authorization: Bearer TOKEN`")
    if role == "engineer" != user.role:
        raise Denied(403, "the plant file needs an engineer's token")
    if role == "operator" and user.role == "viewer":
        raise Denied(403, "a viewer's token changes nothing; this needs an operator's")
    return user


def _password(credentials: str) -> str:
    try:
        return base64.b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def _check_source(request: web.Request, access: Access) -> None:
    host = request.headers.get("Host", "localhost").lower()
    if "@" in host or not access.answers_to(_name_in(f"//{host}")):
        raise Denied(403, "the agent does not answer to this host name; allow it with --allow-host")
    origin = request.headers.get("Origin", "").lower()
    foreign = origin and origin.partition("://")[2] != host and _name_in(origin) not in access.names
    # A link from another site may open the page, and nothing else.
    followed_link = request.method == "GET" and request.path == "/"
    if foreign or (request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and not followed_link):
        raise Denied(403, "requests from other sites are refused")


def _name_in(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _failure(request: web.Request, error: Exception) -> web.Response:
    headers = {}
    match error:
        case Denied():
            status, cause = error.status, str(error)
            headers = {"WWW-Authenticate": error.challenge} if status == 401 else {}
        case Refusal():
            status, cause = _STATUSES[error.fault], str(error)
        case InputError():
            status, cause = 400, str(error)
        case ValidationError():
            status, cause = 400, _in_words(error)
        case web.HTTPException():
            status, cause = error.status, error.reason.lower()
            headers = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else {}
        case OSError():
            status, cause = 503, str(error)
        case _:
            log.error("%s %s failed", request.method, request.path, exc_info=error)
            status, cause = 500, "the agent failed on this request; its log says why"
    headers |= {"Retry-After": "1"} if status == 429 else {}
    return web.json_response({"error": cause}, status=status, headers=headers)


def _in_words(error: ValidationError) -> str:
    faults = [
        (".".join(map(str, fault["loc"]))[:100], cause_of(fault))
        for fault in error.errors(include_url=False, include_input=False)[:10]
    ]
    return "\n".join(f"{place}: {cause}" if place else cause for place, cause in faults)
