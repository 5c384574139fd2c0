"""Which values of a quality column mean that a reading can be used."""

import re
from collections.abc import Collection, Iterable, Sequence

from batchpace.files.tables.options import TableOptions
from batchpace.model.errors import InputError
from batchpace.model.phases import fold
from batchpace.model.wording import listing, quote

_GOOD = re.compile(r"good.*|gut|ok|valid|true|yes|normal|online|")
_QUALITY_WORD = re.compile(r"good.*|bad.*|uncertain.*|questionable|doubtful|stale|(in)?valid|gut|schlecht")
_FLAGS = ("validity", "valid", "good", "isgood")
_CODE = re.compile(r"(-?\d{1,10})(?:[.,]0*)?|(0x[0-9a-f]{1,8})", re.IGNORECASE)
_GOOD_BYTES = range(128, 256)
"""In OPC DA, Ignition and WinCC. 192 is the usual one."""
_UNCERTAIN = 2**30
"""In OPC UA, a status code from here on is not good."""

NO_VALUE = re.compile(
    r"bad( ?(input|data|quality|total|narg|output))?|i/o ?timeout|no (data|result|sample|lab data|good data.*)"
    r"|pt created|scan (off|on)|comm fail(ure)?|calc (failed|off|overflow)|intf shut|not connect(ed)?|arc off-line"
    r"|configure|shutdown|(over|under) ?(range|ucl|lcl)|inp outrange|invalid (data|float)|set to bad|unit down"
    r"|equip fail|scan timeout|out of serv(ice)?|access denied|filtered|overflow_st|snapfix|future data unsupported"
    r"|error|failed|#n/a|#value!|nan|\?+",
    re.IGNORECASE,
)
"""What a historian writes in place of a value that it could not get. Most are PI's system states."""


def shows_quality(heading: str, cells: Sequence[str]) -> bool:
    """Whether a column that may be a quality is one. `Status` may be what a unit does, and `Quality` a grade."""
    keys = set(map(fold, cells))
    if fold(heading).endswith("status"):
        return any(map(_QUALITY_WORD.fullmatch, keys))
    is_known = any(_GOOD.fullmatch(key) or _QUALITY_WORD.fullmatch(key) or key == "false" for key in keys)
    return is_known or not keys or any(_CODE.fullmatch(cell) or NO_VALUE.fullmatch(cell) for cell in cells)


class Qualities:
    """Judges a file's qualities. Which number is good differs from maker to maker, so all that it holds decide."""

    def __init__(self, options: TableOptions) -> None:
        self._options = options
        self._said = {_code(text) if _code(text) is not None else text.casefold() for text in options.good_quality}
        self._seen: dict[str, set[str]] = {}
        """Heading → the values under it."""
        self._verdicts: set[tuple[str, str, bool]] = set()

    @property
    def headings(self) -> list[str]:
        return list(self._seen)

    @property
    def codes(self) -> set[int]:
        return {code for texts in self._seen.values() for text in texts if (code := _code(text)) is not None}

    def see(self, heading: str, texts: Iterable[str]) -> None:
        self._seen.setdefault(heading, set()).update(texts)

    def judged_good(self, heading: str, texts: Collection[str]) -> list[str]:
        """By what has been seen so far."""
        good = self._good(heading, texts, self.codes)
        self._verdicts.update((heading, text, text in good) for text in texts)
        return good

    def settle(self, file: str, elsewhere: Collection[int] = ()) -> tuple[str, ...] | None:
        """The good values, if some have been misjudged. `elsewhere` are the numbers in files that came with it."""
        codes = self.codes | set(elsewhere) if self.codes == {0} else self.codes
        for heading, texts in self._seen.items():
            has_words = any(text and _GOOD.fullmatch(fold(text)) and _code(text) is None for text in texts)
            if not self._said and _good_code(heading, codes) is None and len(codes) + has_words > 1:
                shown = sorted(str(code) for code in self.codes)
                choice = self._options.hint("good-quality", shown[0])
                cause = f"{quote(heading)} holds {listing(shown)}, and makers differ on which of these is good"
                ignore = self._options.hint("ignore-column", quote(heading))
                raise InputError(f"{cause}; say which, like {choice}, or say {ignore} if it is no quality", file)
        good = {heading: self._good(heading, texts, codes) for heading, texts in self._seen.items()}
        if all((text in good[heading]) == verdict for heading, text, verdict in self._verdicts):
            return None
        return "good", *(text for texts in good.values() for text in texts)

    def _good(self, heading: str, texts: Collection[str], codes: set[int]) -> list[str]:
        usual = _good_code(heading, codes)
        usual = min(codes, default=0) if usual is None else usual

        def is_good(text: str) -> bool:
            if (code := _code(text)) is None:
                return bool(_GOOD.fullmatch(fold(text))) or text.casefold() in self._said
            is_good_status = usual == 0 and 0 < code < _UNCERTAIN and code % 2**16 == 0
            return code in self._said if self._said else code == usual or code in _GOOD_BYTES or is_good_status

        return list(filter(is_good, texts))


def _good_code(heading: str, codes: set[int]) -> int | None:
    """The usual number for good, if the heading or the numbers show whose they are."""
    signs = (
        (fold(heading) in _FLAGS, 1),
        (0 in codes and 133 in codes and 192 not in codes, 0),  # Wonderware's mark of a first value
        (any(code in _GOOD_BYTES for code in codes), 192),
        (100 in codes, 100),  # Proficy's percentage
        (fold(heading).endswith("statuscode") or any(not 0 <= code < 2**16 for code in codes), 0),  # OPC UA, PI
    )
    return next((code for holds, code in signs if holds), None)


def _code(text: str) -> int | None:
    found = _CODE.fullmatch(text)
    return None if found is None else int(found[1]) if found[1] else int(found[2], 16)
