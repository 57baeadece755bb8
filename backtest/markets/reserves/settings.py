"""The scenario's [reserves] table."""

from typing import Literal

from pydantic import NonNegativeInt, PositiveInt, field_validator

from backtest.base.periods import SLOT_S
from backtest.base.settings import Fraction, NonNegative, Settings


class Reserves(Settings):
    """How FCR, aFRR and mFRR are activated and checked."""

    step_s: PositiveInt | None = None
    """Replay one sample of the signals every so many seconds. By default, every sample."""
    activation: Literal["merit_order", "pro_rata"] = "merit_order"
    """`merit_order` calls an energy bid whose price the marginal price reaches. `pro_rata` calls
    every bid for its share of the area's activation, as it does any bid without a price."""
    tolerance: Fraction = 0.05
    """A quarter-hour fails if more than this share of its called energy is not delivered. Unless
    it is set, a product's own `tolerance` comes first."""
    penalty_factor: NonNegative = 1.0
    """A failed quarter-hour, or one outside the charge band, costs its capacity pay times this."""
    penalty_eur_per_mwh: NonNegative = 0.0
    """A further penalty on reserve energy that was called and not delivered."""
    import_levy_eur_per_mwh: NonNegative = 0.0
    """Levies on all that the battery takes from the grid."""
    loss_levy_eur_per_mwh: NonNegative = 0.0
    """Levies on the battery's losses: imports less exports less the rise in stored energy."""
    hold_frequency_s: NonNegativeInt = 60
    """In a gap, the last valid frequency holds for this long. After that it is 50 Hz."""
    stuck_frequency_s: PositiveInt = 300
    """A frequency that stays exactly the same for longer than this is listed as stuck."""
    stuck_frequency: Literal["replay", "nominal"] = "replay"
    """Whether a stuck frequency is replayed as it was recorded, or replaced by 50 Hz."""

    @field_validator("step_s")
    @classmethod
    def _divide_a_slot(cls, step_s: int | None) -> int | None:
        if step_s and SLOT_S % step_s:
            raise ValueError(f"{step_s} s does not divide a quarter-hour. Try 10 or 60.")
        return step_s
