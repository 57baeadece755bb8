"""What contracts make of each year's market revenue. Amounts are nominal, for whole years."""

import numpy as np

from backtest.base.periods import Floats
from backtest.scenario.economics import Economics
from backtest.scenario.finance import Tier

PAYMENTS = {
    "toll": "toll_fee_eur",
    "floor": "floor_top_up_eur",
    "capacity": "capacity_payment_eur",
    "availability": "availability_damages_eur",
}


def settle_contracts(
    terms: Economics, market_eur: Floats, availability: Floats, index: Floats, power_mw: float
) -> dict[str, Floats]:
    """The optimiser's share and, under contracts, the merchant revenue and each kind's payments."""
    number = np.arange(1, len(market_eur) + 1)
    tolled, shared, given_eur = np.zeros((3, len(number)))
    paid_eur: dict[str, Floats] = {}
    for contract in terms.contracts:
        first, last = terms.term_of(contract)
        share = contract.share * ((first <= number) & (number <= last))
        # An amount per MW and year, times this, is that amount for the whole battery.
        scale = power_mw * (index if contract.indexed else np.ones(len(number)))
        if contract.tiers:
            shared += share
            given_eur += share * scale * _by_tiers(market_eur / scale, contract.tiers)
            continue
        amount_eur = scale * (contract.price_eur_per_mw_year or 0.0)
        if contract.kind == "toll":
            tolled += share
        elif contract.kind == "floor":
            amount_eur = np.maximum(amount_eur - market_eur, 0.0)
        elif contract.guarantee:
            sign = -1 if contract.paid_by == "owner" else 1
            amount_eur = sign * amount_eur * np.maximum(contract.guarantee - availability, 0.0)
        name = PAYMENTS[contract.kind]
        paid_eur[name] = paid_eur.get(name, 0.0) + share * amount_eur
    flat_share = np.array([terms.in_year("revenue_share", year) for year in number.tolist()])
    given_eur += flat_share * (1 - tolled - shared) * np.maximum(market_eur, 0.0)
    flows = {"revenue_share_eur": -given_eur}
    if not paid_eur:
        return flows
    merchant_eur, contracted_eur = market_eur * (1 - tolled), np.sum([*paid_eur.values()], axis=0)
    return {"merchant_eur": merchant_eur, **paid_eur, "contracted_eur": contracted_eur} | flows


def _by_tiers(revenue: Floats, tiers: list[Tier]) -> Floats:
    edges = [tier.above_eur_per_mw_year for tier in tiers]
    widths = np.diff(edges, append=np.inf)
    within = np.clip(revenue[:, None] - edges, 0.0, widths)
    return within @ np.array([tier.share for tier in tiers])
