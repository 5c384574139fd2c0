"""Who may use the console and the API. There is always a token."""

import hashlib
import hmac
import logging
import os
import re
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from batchpace.model.errors import InputError
from batchpace.operating_system import is_private, write_private

log = logging.getLogger("batchpace")

Role = Literal["viewer", "operator", "engineer"]
"""Each may do all that the one before may."""
_TOKEN = re.compile(r"(?:([\w.@-]{1,40}):)?([A-Za-z0-9._~+/=-]{16,200})")
_VARIABLES: dict[Role, str] = {role: f"BATCHPACE_{role.upper()}_TOKEN" for role in get_args(Role)}


@dataclass(frozen=True, slots=True)
class User:
    name: str
    """For the audit trail."""
    role: Role


class Tokens:
    """Those that the environment gives or names files of, or else the agent's own, in `own_file`.

    The files are read for each request, so a token that is taken out stops working at once.
    """

    def __init__(self, own_file: Path) -> None:
        self._given = [(role, name, os.environ.get(name, "")) for role, name in _VARIABLES.items()]
        named = ((role, os.environ.get(f"{name}_FILE")) for role, name in _VARIABLES.items())
        self._files = [(role, Path(file)) for role, file in named if file]
        self.own_file = None if self._files or any(text.split() for *_, text in self._given) else own_file
        self._files += [("engineer", own_file)] if self.own_file else []
        self._faults: list[str] = []
        if faults := self._read()[1]:
            raise faults[0]

    @property
    def own(self) -> str:
        """The agent's own token, if it has one."""
        return self._text_of(self.own_file).split()[0].rpartition(":")[2] if self.own_file else ""

    def user(self, token: str) -> User | None:
        users, faults = self._read()
        for fault in (fault for fault in map(str, faults) if fault not in self._faults):
            log.error("A token is not accepted: %s", fault)
        self._faults, shown = list(map(str, faults)), _digest(token)
        matches = [user for digest, user in users.items() if hmac.compare_digest(digest, shown)]
        return matches[0] if matches else None

    def _read(self) -> tuple[dict[bytes, User], list[InputError]]:
        """A fault costs only the tokens that it touches. No message repeats one, as it may be real but for a slip."""
        users, faults, sources = dict[bytes, User](), list[InputError](), list(self._given)
        for role, file in self._files:
            try:
                sources.append((role, str(file), self._text_of(file)))
            except InputError as fault:
                faults.append(fault)
        for role, source, entry in ((role, source, entry) for role, source, text in sources for entry in text.split()):
            if not (found := _TOKEN.fullmatch(entry)):
                cause = "write each token as TOKEN or NAME:TOKEN, with 16 to 200 letters and digits"
                faults.append(InputError(cause, source))
            elif users.pop(digest := _digest(found[2]), None):
                faults.append(InputError("the same token is given twice", source))
            else:
                users[digest] = User(found[1] or role, role)
        return users, faults

    def _text_of(self, file: Path) -> str:
        try:
            if file == self.own_file and not file.exists():
                write_private(file, f"{secrets.token_hex(24)}\n".encode())
            if file == self.own_file and not is_private(file):
                raise InputError("others can read or change this token; delete the file, and a new one is made", file)
            text = file.read_text(encoding="utf-8-sig", errors="replace")
        except OSError as error:
            advice = f"; give --journal in a folder of your own, or set {_VARIABLES['operator']}"
            raise InputError(f"cannot keep tokens here: {error.strerror}{advice * bool(self.own_file)}", file) from None
        if not text.split():
            raise InputError("it holds no token", file)
        return text


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
