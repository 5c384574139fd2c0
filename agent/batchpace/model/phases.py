"""Which values of a unit's `step` tag mean which step."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from unicodedata import normalize

from batchpace.model.recipes import Step

_CLEANING = re.compile(
    r"(?<![a-z])[cs]ip(?![a-z])|clean|wash|rins|flush|sanit|caustic|change.?over|reinig|spül|nettoy|limpi",
    re.IGNORECASE,
)
_BLANK = ("", "0", "none", "null", "na", "nan")
_RESTING = (*_BLANK, "idle", "off", "empty", "ready", "free", "standby")


def fold(text: str) -> str:
    """A name without its letter case and punctuation, so that `DRY_HOP` is `dryhop`."""
    return re.sub(r"[\W_]+", "", normalize("NFKC", text).casefold())


def is_blank(text: str) -> bool:
    return fold(text) in _BLANK


def is_at_rest(phase: str) -> bool:
    return fold(phase) in _RESTING


def phases_of(step: Step) -> tuple[str, ...]:
    return step.phases or (step.name,)


def shows(step: Step, value: str) -> bool:
    """Whether this value of the `step` tag means the step. A blank one means none."""
    folded = fold(value)
    return bool(folded) and any(fnmatchcase(folded, _pattern(phase)) for phase in phases_of(step))


def is_cleaning(text: str) -> bool:
    """Whether a phase, or any other text that a plant shows, speaks of a cleaning."""
    return bool(_CLEANING.search(text))


def example_phase(step: Step) -> str:
    """A value that shows the step."""
    return phases_of(step)[0].replace("*", "") or step.name


@lru_cache(maxsize=20_000)
def _pattern(phase: str) -> str:
    return "*".join(map(fold, phase.split("*")))
