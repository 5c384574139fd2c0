"""Opens a user's file as bytes or as text."""

import codecs
import io
import json
import time
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from batchpace.model.errors import InputError

MB = 1_000_000
_ENCODING_SAMPLE = 16 * MB


@dataclass(frozen=True, slots=True)
class Fetched:
    """A file that has been read whole, or a query's rows."""

    name: str
    data: bytes
    written: float | None = None
    """When the file was, on the machine's clock."""

    def __str__(self) -> str:
        return self.name

    @property
    def age_s(self) -> float:
        return max(0.0, time.time() - self.written) if self.written else 0.0


InputFile = Path | Fetched


def size_of(file: InputFile) -> int:
    return len(file.data) if isinstance(file, Fetched) else file.stat().st_size if file.is_file() else 1


def read_whole(path: Path, max_bytes: int) -> Fetched:
    with open_input(path, max_bytes) as file:
        return Fetched(str(path), file.read())


def open_input(source: InputFile, max_bytes: int) -> BinaryIO:
    """As a stream that can be rewound. A pipe is read whole."""
    name = str(source)
    try:
        file: BinaryIO = io.BytesIO(source.data) if isinstance(source, Fetched) else source.open("rb")
        if isinstance(source, Path) and not source.is_file():
            with file:
                file = io.BytesIO(file.read(max_bytes + 1))
    except IsADirectoryError:
        raise InputError("this is a folder, not a file", name) from None
    except FileNotFoundError:
        raise InputError("there is no such file", name) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", name) from None
    if file.seek(0, io.SEEK_END) > max_bytes:
        file.close()
        raise InputError(f"the file is larger than the limit of {max_bytes / MB:g} MB", name)
    file.seek(0)
    return file


def text_encoding(file: BinaryIO) -> str:
    """The form of Unicode that the file's first bytes show. Text that is not valid in it is from Windows."""
    sample = file.read(_ENCODING_SAMPLE)
    # Not a statistical detector: those misread about one short table in a hundred.
    encoding = json.detect_encoding(sample)
    try:
        codecs.getincrementaldecoder(encoding)().decode(sample, final=len(sample) < _ENCODING_SAMPLE)
    except UnicodeError:
        return "cp1252" if encoding == "utf-8" else encoding
    return encoding


def read_text(path: Path | str, max_bytes: int) -> str:
    with open_input(Path(path), max_bytes) as file:
        encoding = text_encoding(file)
        file.seek(0)
        try:
            return file.read().decode(encoding)
        except UnicodeError:
            raise InputError(f"the text is not all {encoding}; save the file as UTF-8", path) from None
