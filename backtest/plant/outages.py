"""The scenario's [battery.outages] table, and outages drawn from an availability figure."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from backtest.base.periods import DAY_S, HOUR_S, SLOT_S, Bools, Ints
from backtest.base.settings import Efficiency, Fraction, NonNegative, Settings

_STREAM = 0x07A6E  # Keeps these draws apart from others on the same seed.


class Outages(Settings):
    """When the battery's power is not there. Give `availability` or `series`."""

    availability: Efficiency | None = None
    """The share of the time in which the battery works. Outages are drawn from the seed."""
    mean_hours: Annotated[float, Field(ge=0.25, le=2000)] = 24.0
    """With `availability`: how long an outage lasts."""
    planned_share: Fraction = 0.0
    """With `availability`: the share of outages that are planned. The others are forced, and are
    known only once they begin."""
    notice_days: NonNegative = 14.0
    """With `availability`: how long before it begins a planned outage is known."""
    series: str | None = None
    """A series of the power that is available, in a column `mw`, or as a fraction in a column
    `share`. A row is known from its `available_at`. Where there is none, all power is there."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.availability is None) == (self.series is None):
            raise ValueError("give exactly one of availability and series.")
        for name in ("mean_hours", "planned_share", "notice_days"):
            if self.series and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(
                    f"{name} applies only to outages that are drawn from availability, not to a "
                    "series. Remove it."
                )
        return self

    def drawn(self, slot_start_s: Ints, seed: int) -> tuple[Bools, Ints]:
        """Whether each quarter-hour lies in an outage, and when that outage becomes known.

        Time is cut into equal spells, each with one outage at a random place. So a long run has
        the stated availability, and runs over different dates agree where they overlap.
        """
        if self.availability in (None, 1) or not len(slot_start_s):
            return np.zeros(len(slot_start_s), bool), slot_start_s
        assert self.availability is not None
        length = max(round(self.mean_hours * HOUR_S / SLOT_S), 1)
        spell_length = length / (1 - self.availability)
        slot = slot_start_s // SLOT_S
        spell = np.floor(slot / spell_length).astype(np.int64)
        random = np.random.default_rng([seed, _STREAM])
        place, kind = random.random((int(spell.max()) + 1, 2))[spell].T
        room = math.floor(spell_length) - length + 1
        first = (np.ceil(spell * spell_length) + np.floor(place * room)).astype(np.int64)
        notice_s = np.where(kind < self.planned_share, round(self.notice_days * DAY_S), 0)
        return (slot >= first) & (slot < first + length), first * SLOT_S - notice_s
