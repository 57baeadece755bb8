from dataclasses import dataclass
from typing import Any


@dataclass
class Bound:
    total_eur: Any = None
    method: str = ""
    daily: Any = None


def hindsight_bound(a: Any, b: Any) -> Bound:
    return Bound()
