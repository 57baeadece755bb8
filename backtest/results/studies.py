"""Figures that are derived from the tables of a comparison or a sweep."""

import polars as pl


def running_cash(daily: pl.DataFrame, run: str) -> pl.DataFrame:
    """By `day`, the `cash_eur` that one run of a comparison has earned so far."""
    days = daily.filter(pl.col("run") == run).group_by("day").agg(pl.col("cash_eur").sum())
    return days.sort("day").with_columns(pl.col("cash_eur").cum_sum())


def running_difference(daily: pl.DataFrame, run: str, first: str) -> pl.DataFrame:
    """By `day`, how far one run of a comparison is ahead of the first."""
    first_eur = running_cash(daily, first)["cash_eur"]
    return running_cash(daily, run).with_columns(pl.col("cash_eur") - first_eur)


def cash_by_market(daily: pl.DataFrame) -> pl.DataFrame:
    """The `cash_eur` of each `market` and `run` of a comparison."""
    return daily.group_by("market", "run", maintain_order=True).agg(pl.col("cash_eur").sum())


def value_range(table: pl.DataFrame, value: str, by: str | None = None) -> pl.DataFrame:
    """The `highest`, `median` and `lowest` of a sweep's column: in all, or by a varied key."""
    column = pl.col(value)
    figures = {"highest": column.max(), "median": column.median(), "lowest": column.min()}
    if by is None:
        return table.select(**figures)
    return table.group_by(by, maintain_order=True).agg(**figures)
