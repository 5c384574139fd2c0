"""Why a link failed, in words for the person who has to mend it."""

import os
import socket
import ssl

RETRY_S, _RETRY_REFUSED_S = 0.2, 10.0


class LinkError(Exception):
    """The connection is of no more use."""


class RefusedError(LinkError):
    """One side does not accept the other's certificate or password. Trying again at once could lock the account."""


def retry_after_s(error: BaseException) -> float:
    return _RETRY_REFUSED_S if isinstance(error, RefusedError) else RETRY_S


def explain(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "the server did not answer in time"
    if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror | ssl.SSLError):
        return os.strerror(error.errno).lower()
    return str(error) or type(error).__name__
