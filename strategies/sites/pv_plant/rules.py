"""The firming rules: one power for each product, from a forecast at a finer step."""

from typing import Literal

from backtest import Floats

Rule = Literal["rb1", "rb2", "rb3", "rb4", "rb5", "minimum"]


def firm_mw(rule: Rule, samples_mw: Floats, per_product: int) -> Floats:
    """`samples_mw` holds `per_product` samples of each product, and one more after the last."""
    within = samples_mw[:-1].reshape(-1, per_product)
    first, following = within[:, 0], samples_mw[per_product::per_product]
    return {
        "rb1": first,
        "rb2": following,
        "rb3": within[:, per_product // 2],
        "rb4": (first + following) / 2,
        "rb5": within.mean(axis=1),
        "minimum": within.min(axis=1),
    }[rule]
