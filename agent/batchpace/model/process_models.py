"""The `model` of a step: how a sensor shows its progress.

Every kind is a curve of the signal against *progress*, which is 0 at the start and 1 where the nominal curve first
reaches `done_at`. Progress grows by max(0.2, 1 + d) per duration of the step, where d is the batch's rate deviation.
"""

import math
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, model_validator

from batchpace.model import plugins
from batchpace.model.corrections import MOST_SIGNALS, Correction, UsualBand
from batchpace.model.fields import PositiveDuration, Section
from batchpace.model.scales import GRAVITY_NAMES, HEAVIEST_SG, LIGHTEST_SG, QUANTITY, Scale
from batchpace.model.settings import Band

KINDS = ("first_order", "logistic", "yeast", "profile")
RATE_FLOOR = 0.2
"""No batch is expected to run slower than this share of its nominal rate."""
LEAST_OVERSHOOT = 0.1
"""A batch's own `final` is expected past `done_at` by at least this share of the nominal distance between the two."""
_NEARLY_FINAL = 0.05


class Drift(Section):
    """An Ornstein-Uhlenbeck process, which wanders and is pulled towards 0."""

    sd: float = Field(ge=0, le=1e12)
    """Its stationary standard deviation."""
    time_constant: PositiveDuration


class Yeast(Section):
    """A fermentation with four states, after van Heusden (2022), equation 4-78.

    With active cells A, lag cells L, sugar S and ethanol E:

        A' = growth × S / (growth_saturation + E) × A − death × A + activation × L
        L' = −activation × L
        S' = −uptake × S / (uptake_saturation + S) × A
        E' = production × S / (production_saturation + S) × A

    The signal is final + (initial − final) × S / sugar. Time is scaled so that the signal reaches `done_at` in the
    step's duration, and the batch's rate multiplies all four derivatives.
    """

    active: float = Field(0.1, ge=0, le=1e3)
    """A at the start. E starts at 0."""
    lag: float = Field(2.0, ge=0, le=1e3)
    """L at the start."""
    sugar: float = Field(10.0, gt=0, le=1e3)
    """S at the start."""
    growth: float = Field(0.108, ge=0, le=100)
    growth_saturation: float = Field(1.0, ge=1e-3)
    death: float = Field(0.0054, ge=0, le=100)
    activation: float = Field(0.0576, ge=0, le=100)
    uptake: float = Field(0.4783, gt=0, le=100)
    uptake_saturation: float = Field(1.0, ge=1e-3)
    production: float = Field(0.2988, ge=0, le=100)
    production_saturation: float = Field(3.4281, ge=1e-3)


class PastBatch(Section):
    """The course of one past batch."""

    took: float = Field(ge=0.01, le=100)
    """Its duration, as a multiple of the step's."""
    curve: tuple[float, ...] = Field(min_length=2, max_length=500)


class Examples(Section):
    """Past batches that a profile compares the running one with. Those that it resembles weigh most."""

    spread: float = Field(ge=0, le=5)
    """The standard deviation of a batch's rate about that of a past batch that it resembles."""
    trust: float = Field(gt=0, le=1)
    """The share of each reading's evidence that counts, since neighbouring readings say much the same."""
    batches: tuple[PastBatch, ...] = Field(min_length=1, max_length=64)


class DoneWhen(Section):
    """An end point that each batch has for itself: `drop`, or `steady` with `for`."""

    drop: float | None = Field(None, gt=0, lt=1)
    """The signal has fallen by this fraction of the batch's first value. A specific gravity counts from 1."""
    steady: float | None = Field(None, gt=0)
    """The signal has fallen or risen, and then moved by less than this in the time `for`."""
    for_s: PositiveDuration | None = Field(None, alias="for")

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if (self.drop is None) == (self.steady is None) or (self.steady is None) != (self.for_s is None):
            raise ValueError("write it like {drop: 0.8}, or like {steady: 0.2, for: 48h}")
        return self


class Model(Section):
    """How a sensor shows a step's progress. Its values are on the model's `scale`."""

    kind: str = Field(examples=list(KINDS))
    """`first_order` (final + (initial − final) × exp(−k t)), `logistic`, `yeast`, `profile`, or a plug-in's name."""
    signal: str = Field(min_length=1)
    """The name of the signal: a tag on each unit, and a column in a log."""
    done_at: float = math.nan
    """The step is done when the signal's true value first crosses this."""
    done_when: DoneWhen | None = None
    """In place of `done_at`."""
    also: tuple[str, ...] = Field((), max_length=MOST_SIGNALS)
    """Further signals that help to predict the end. Fitting learns how."""
    correction: Correction | None = None
    """Written by `batchpace fit` and `batchpace learn`."""
    bands: dict[str, UsualBand] | None = Field(None, max_length=MOST_SIGNALS + 1)
    """Signal → its usual band, outside which a running batch raises a warning. Written by `fit` and `learn`."""
    initial: float | None = None
    """The signal at the start. Needed by `first_order`, `logistic` and `yeast`."""
    final: float = 0.0
    """The value that `first_order`, `logistic` and `yeast` tend to."""
    initial_spread: float | None = Field(None, ge=0)
    """The standard deviation of `initial` from batch to batch. By default 2% of |initial − final| for `logistic`,
    else 0. A batch's curve keeps its shape in progress, and is stretched between the batch's own two ends."""
    final_spread: float | None = Field(None, ge=0)
    """The same for `final`. By default a quarter of |done_at − final| for `logistic`, else 0."""
    lag_spread: float = Field(0.0, ge=0, le=1)
    """The standard deviation of progress at the start, for batches that get going sooner or later than others."""
    end_spread: float = Field(0.0, ge=0, le=1)
    """The standard deviation of progress at the end, where the plant ends a step a little before or after its signal
    says so."""
    onset: float = Field(0.02, ge=1e-6, le=0.99)
    """For `logistic`: x' = k x (1 − x) starts at x = onset, and the signal is
    initial + (final − initial) × (x − onset) / (1 − onset). The smaller it is, the longer the lag."""
    yeast: Yeast = Yeast()
    """For `yeast`: its rates and starting amounts."""
    curve: tuple[float, ...] | None = Field(None, min_length=2, max_length=500)
    """For `profile`, written by `batchpace fit`: the signal at evenly spaced progress from 0 to 1, joined by straight
    lines. Only the last value reaches `done_at`; after it, the last slope goes on. Without a curve the step is
    predicted from its duration."""
    examples: Examples | None = None
    """For `profile`, written by `batchpace fit`."""
    parameters: dict[str, float] = Field(default_factory=dict)
    """For a plug-in: whatever numbers it asks for."""
    noise: float | None = Field(None, gt=0)
    """The standard deviation of one reading. By default 1% of the way from the start to `done_at`."""
    sample_every: PositiveDuration = 60.0
    """The usual time between two readings."""
    batch_spread: float = Field(0.0, ge=0, le=5)
    """The standard deviation of d at the start. Without `drift`, d then stays as it is."""
    drift: Drift | None = None
    """How d moves while the batch runs."""
    wander: Drift | None = None
    """A slow error of the readings about the curve, in the signal's own units, such as foam on a hydrometer."""
    widen: float = Field(1.0, ge=0.1, le=100)
    """A factor on the width of the predicted intervals. `batchpace fit` sets it so that they cover past batches."""
    valid: Band | None = None
    """Readings outside this range are error values. By default it is the curve's range, widened by itself both ways."""
    scale: Scale | None = None
    """The scale of this model's values. Needed only with `sensor_scale`."""
    sensor_scale: Scale | None = None
    """The scale on which the sensor reports. Readings are converted from it to `scale`."""

    @property
    def rate_spread(self) -> float:
        """`batch_spread`, or a default if nothing is said of how batches vary. With 0, a filter ignores its sensor."""
        return self.batch_spread if self.drift or "batch_spread" in self.model_fields_set else 0.2

    @property
    def has_ends(self) -> bool:
        """Whether the curve runs from `initial` to `final`."""
        return self.kind in ("first_order", "logistic", "yeast")

    @property
    def signals(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([self.signal, *self.also, *(self.bands or ())]))

    @property
    def is_gravity(self) -> bool:
        if self.scale:
            return QUANTITY[self.scale] == "gravity"
        return self.signal.casefold() in GRAVITY_NAMES[:4]

    def is_sg(self, level: float) -> bool:
        """Whether a usual value shows that the model is in specific gravity."""
        return self.scale == "sg" if self.scale else self.is_gravity and LIGHTEST_SG < level < HEAVIEST_SG

    def dropped_from(self, first: float) -> float:
        """Where a batch with this first value is done by `drop`."""
        share = (self.done_when and self.done_when.drop) or 0.0
        return first - share * (first - self.is_sg(first))

    @property
    def end_spreads(self) -> tuple[float, float]:
        """`initial_spread` and `final_spread`, with their defaults."""
        first = last = 0.0
        if self.done_when and self.has_ends and self.initial is not None:
            first, last = 0.08 * abs(self.initial - self.final), 0.04 * abs(self.initial - self.final)
            last = min(last, 0.5 * abs(self.done_at - self.final)) if self.done_when.drop else last
        elif self.kind == "logistic" and self.initial is not None:
            first, last = 0.02 * abs(self.initial - self.final), 0.25 * abs(self.done_at - self.final)
        return (
            first if self.initial_spread is None else self.initial_spread,
            last if self.final_spread is None else self.final_spread,
        )

    @property
    def yeast_lasts(self) -> bool:
        """Whether the cells pitched, even if none grew, would take the sugar down to `done_at` before dying."""
        assert self.initial is not None
        yeast, left = self.yeast, (self.done_at - self.final) / (self.initial - self.final)
        cells = yeast.active + (yeast.lag if yeast.activation else 0.0)
        needed = yeast.sugar * (1 - left) - yeast.uptake_saturation * math.log(left)
        return yeast.uptake * cells > needed * yeast.death

    def overridden(self, changes: Mapping[str, Any]) -> "Model":
        """This model with some keys replaced, written as in a plant file. They are validated together."""
        kept = {key: getattr(self, key) for key in self.model_fields_set}
        for given, replaced in (("done_at", "done_when"), ("done_when", "done_at")):
            if changes.get(given) is not None:
                kept.pop(replaced, None)
        if "sample_every" in kept:
            kept["sample_every"] = f"{self.sample_every:f}s"
        return Model.model_validate({**kept, **changes})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_kind()
        self._check_scales()
        self._check_signals()
        self._settle_end_point()
        if self.has_ends:
            self._check_ends()
        if self.curve and not self.done_when:
            self._check_curve(self.curve)
        for batch in self.examples.batches if self.examples and not self.done_when else ():
            self._check_curve(batch.curve)
        if self.valid and not self.done_when and not self.valid.holds(self.done_at):
            raise ValueError(f"done_at ({self.done_at:g}) lies outside the `valid` range")
        if self.kind not in KINDS:
            self._check_plugin()
        return self

    def _check_kind(self) -> None:
        if self.kind not in KINDS and self.kind not in plugins.installed():
            known = ", ".join([*KINDS, *plugins.installed()])
            raise ValueError(
                f"{self.kind!r} is no built-in kind of model and no installed plug-in; choose from {known}"
            )
        for key, kind in (("onset", "logistic"), ("yeast", "yeast"), ("curve", "profile"), ("examples", "profile")):
            if key in self.model_fields_set and self.kind != kind:
                raise ValueError(f"`{key}` belongs to a {kind} model, and this one is {self.kind}")
        if self.parameters and self.kind in KINDS:
            raise ValueError(f"`parameters` belongs to a plug-in model, and this one is {self.kind}")
        if not self.has_ends and (self.initial_spread or self.final_spread):
            raise ValueError(f"a {self.kind} model has no `initial_spread` or `final_spread`")

    def _check_signals(self) -> None:
        if len({self.signal, *self.also}) <= len(self.also) or "" in self.also:
            raise ValueError("`also` must name each further signal once, and not the model's own")
        for name in self.correction.signals if self.correction else ():
            if name not in self.signals:
                raise ValueError(f"`correction` was learnt with the signal {name!r}; remove it, and fit again")

    def _settle_end_point(self) -> None:
        """With `done_when`, `done_at` becomes the level near which a nominal batch ends."""
        if ("done_at" in self.model_fields_set) == (self.done_when is not None):
            raise ValueError("give the end point as `done_at` or as `done_when`, and not both")
        if self.done_when is None:
            return
        if self.kind not in KINDS:
            raise ValueError("a plug-in model needs `done_at`")
        level = self.curve[-1] if self.curve else 0.0
        if self.curve and level == self.curve[0]:
            raise ValueError("`curve` must end at another value than it starts at")
        if self.has_ends and self.initial is not None:
            level = self.final + _NEARLY_FINAL * (self.initial - self.final)
            if self.done_when.drop and not self.final < (level := self.dropped_from(self.initial)) < self.initial:
                raise ValueError(
                    f"this `drop` from initial ({self.initial:g}) ends at {level:g}, and the signal tends to final "
                    f"({self.final:g}), so the step would never end"
                )
            if self.done_when.steady and self.done_when.steady >= abs(self.initial - self.final) / 2:
                raise ValueError("`steady` must be less than half the distance from `initial` to `final`")
        self.__dict__["done_at"] = level

    def _check_scales(self) -> None:
        if self.sensor_scale is None:
            return
        if self.scale is None:
            raise ValueError("`sensor_scale` needs `scale`, the scale that the model's own values are on")
        if QUANTITY[self.scale] != QUANTITY[self.sensor_scale]:
            raise ValueError(f"{self.sensor_scale} cannot be converted to {self.scale}")

    def _check_ends(self) -> None:
        if self.initial is None:
            raise ValueError(f"a {self.kind} model needs `initial`, the signal's value at the start")
        if not min(self.initial, self.final) < self.done_at < max(self.initial, self.final):
            raise ValueError(
                f"done_at ({self.done_at:g}) must lie between initial ({self.initial:g}) and final ({self.final:g}), "
                "or the step would never end"
            )
        if self.kind == "yeast" and not self.yeast_lasts:
            raise ValueError("the yeast could die before done_at; raise `active` or `lag`, or lower `death`")

    def _check_curve(self, curve: tuple[float, ...]) -> None:
        side = self.done_at - curve[0]
        if any((self.done_at - value) * side <= 0 for value in curve[:-1]) or (self.done_at - curve[-1]) * side > 0:
            raise ValueError(
                f"`curve` must reach done_at ({self.done_at:g}) at its last value and no sooner; "
                "after changing done_at, remove the curve and run `batchpace fit` again"
            )

    def _check_plugin(self) -> None:
        try:
            plugins.plugin_signal(self)
        except Exception as error:  # A plug-in can fail in any way, and the user needs the file's line for it.
            raise ValueError(f"the plug-in model {self.kind!r} failed: {type(error).__name__}: {error}") from error
