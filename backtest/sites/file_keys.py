"""The keys of a profile that say how to read its file. They are the options of `import`."""

import datetime as dt
from typing import Literal

from backtest.base.settings import Settings


class FileKeys(Settings):
    unit: str | None = None
    """The unit of a file's values: W, kW or MW, or Wh, kWh or MWh for each period."""
    time_column: str | tuple[str, ...] | None = None
    """Which of a file's columns hold the time."""
    where: str | tuple[str, ...] | None = None
    """Which of a file's rows to read, as "HEADER=VALUE"."""
    counter: bool | None = None
    """Whether a file's values are a meter's counter. By default, the values show it."""
    label: Literal["start", "end"] | None = None
    """Whether a time in a file marks the start or the end of its period."""
    date_order: Literal["dmy", "mdy", "ymd", "swapped"] | None = None
    """How to read 01/02/2024 in a file."""
    decimal: Literal[".", ","] | None = None
    """A file's decimal mark, to settle 1.234."""
    date: dt.date | None = None
    """The day of a file that states none."""
    sheet: str | None = None
    """The sheet of a workbook."""

    def given_file_keys(self) -> dict[str, object]:
        values = {key: getattr(self, key) for key in FileKeys.model_fields}
        return {key: value for key, value in values.items() if value is not None}
