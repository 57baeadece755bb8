"""The currency of a dataset. Code calls all money EUR; a dataset says what it really is."""

import re
from typing import Any

from backtest.base.currency import EURO, ROUND_RATES
from backtest.base.errors import BacktestError

EUR = EURO
ROUGH_RATES = ROUND_RATES | {"GBP": 0.86, "USD": 1.1, "PLN": 4.4, "DKK": 7.46}
"""About what a euro has cost since 2020. They catch mistakes, and never convert a price."""


def currency_code(code: Any, origin: str) -> str:
    """`code` as three capital letters. `origin` names where it was written, for the error."""
    if not isinstance(code, str) or not re.fullmatch(r"[A-Za-z]{3}", code.strip()):
        raise BacktestError(
            f"{origin} is {code!r}, but a currency is a code of three letters, such as EUR or GBP."
        )
    return code.strip().upper()
