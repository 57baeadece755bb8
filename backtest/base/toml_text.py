"""Reading a TOML file that a person wrote."""

import re
import tomllib
from pathlib import Path
from typing import Any

from backtest.base.errors import BacktestError
from backtest.base.text import read_text

_HINTS = {
    r"=\s*-?\d+,\d+\s*(#|$)": "Write decimals with a point.",
    r"=\s*\d+[./]\d+[./]\d+": "Write dates like 2024-01-31.",
    r"[\u201c\u201d\u201e\u2018\u2019]": "Use straight quotes.",
    r'"[^"]*\\': "Write paths with / or in single quotes.",
    r"=\s*(True|False|TRUE|FALSE)": "Write true and false in lower case.",
    r"=\s*[\d.]+\s*%": "Write a share as a fraction, such as 0.95.",
    r"=\s*[A-Za-z]": "Put text in quotes.",
}

_PASTED_SPACE = re.compile(r"(?<==)\s*?\xa0+|\xa0+(?=\s*=)|^\xa0+|\xa0+$", re.MULTILINE)
"""No-break spaces around keys and values, as text from a web page has them."""


def read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise BacktestError(f"There is no file {path}.")
    text = _PASTED_SPACE.sub(" ", read_text(path))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1].strip()
        hint = next((hint for form, hint in _HINTS.items() if re.search(form, line)), "")
        raise BacktestError(f"{path} is not valid TOML: {error}: {line}\n{hint}".strip()) from None
