"""What became of a file's rows."""

from collections import Counter
from dataclasses import dataclass, field

NO_DATA = "units, headings, comments or totals"
NO_READING = "no good reading"
_MOST_REASONS = 12


@dataclass
class Tally:
    """Every row under the headings that is not blank is used, or left out for one reason."""

    file: str
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def used(self) -> int:
        return self.rows - self.left_out.total()

    def __str__(self) -> str:
        counts = (+self.left_out).most_common()
        rest = sum(count for _, count in counts[_MOST_REASONS:])
        counts = counts[:_MOST_REASONS] + [("other reasons, which --json lists", rest)] * bool(rest)
        reasons = "; ".join(f"{reason} ({count:,})" for reason, count in counts)
        return f"{self.file}: {self.used:,} of {self.rows:,} rows are used" + f". Left out: {reasons}" * bool(reasons)

    def as_json(self) -> dict[str, object]:
        return {"file": self.file, "rows": self.rows, "used": self.used, "left_out": dict(+self.left_out)}
