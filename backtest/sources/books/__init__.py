"""Exchanges' files of orders and trades, which become the series `intraday_book`."""
