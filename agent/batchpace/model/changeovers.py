"""What it takes to get a unit from one batch to the next, as the plant file's tables say."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated

from pydantic import Field

from batchpace.model.fields import Amount, Count, Duration, PositiveDuration, Section, one_or_more


class Changeover(Section):
    """What it takes to get a unit from one batch to the next."""

    time: Duration = 0.0
    cost: Amount = 0.0


Names = Annotated[tuple[str, ...], Field(min_length=1), one_or_more(str)]


class ChangeoverPair(Changeover):
    """A changeover from some recipes or families to others. A missing end matches any."""

    before: Names | None = Field(None, alias="from")
    after: Names | None = Field(None, alias="to")


class MajorCleaning(Section):
    """What a changeover takes in place of its own time and cost, after so many batches."""

    every: int = Field(ge=1, le=10_000)
    time: PositiveDuration
    cost: Amount = 0.0


class ChangeoverTable(Section):
    """The changeovers of a unit."""

    same: Changeover = Changeover()
    """Between two batches of one recipe."""
    other: Changeover = Changeover()
    """Between two recipes for which the table has nothing else."""
    same_family: Changeover | None = None
    """Between two recipes of one family, unless `pairs` or `matrix` has them."""
    pairs: tuple[ChangeoverPair, ...] = ()
    """Between two recipes. The first entry that matches applies."""
    matrix: dict[str, dict[str, Duration]] = Field(default_factory=dict)
    """A CSV or xlsx file of times, with a row for each recipe or family before and a column for each after."""
    major: MajorCleaning | None = None
    """The cleaning that is due after some batches. A changeover that takes as long anyway counts as one."""
    needs: dict[str, Count] = Field(default_factory=dict)
    """Resource → how many a cleaning takes."""
    starts_in: str | None = None
    """The calendar in which a cleaning must start."""
    within: Duration | None = None
    """The longest time from a batch leaving to the start of the cleaning."""
    valid_for: Duration | None = None
    """The longest time from a cleaning's end to the next batch entering. After that, it takes a second one."""

    @property
    def lists_cleanings(self) -> bool:
        """Whether the changeovers are work of their own, with a start and an end in the plan."""
        return bool(self.needs) or (self.starts_in, self.within, self.valid_for) != (None, None, None)

    @cached_property
    def longest_s(self) -> float:
        entries = filter(None, (self.same, self.same_family, self.other, self.major, *self.pairs))
        return max(*(entry.time for entry in entries), *(s for row in self.matrix.values() for s in row.values()))

    def between(self, before: str, after: str, families: Mapping[str, str]) -> Changeover:
        """`families` is `Plant.families`. In the matrix, a recipe's own row or column beats that of its family."""
        if before == after:
            return self.same
        family, next_family = families.get(before, ""), families.get(after, "")
        for pair in self.pairs:
            fits_before = pair.before is None or before in pair.before or family in pair.before
            if fits_before and (pair.after is None or after in pair.after or next_family in pair.after):
                return pair
        for row in filter(None, map(self.matrix.get, (before, family))):
            if (time_s := row.get(after, row.get(next_family))) is not None:
                return Changeover.model_construct(time=time_s)
        return self.same_family if self.same_family and family and family == next_family else self.other
