"""ENTSO-E's Transparency Platform: its CSV downloads, its XML documents and its API."""

from backtest.sources.publishers.entsoe.api import SERVICE
from backtest.sources.publishers.entsoe.csv_files import exaa_only, read_table
from backtest.sources.publishers.entsoe.xml_documents import read_xml

__all__ = ["SERVICE", "exaa_only", "read_table", "read_xml"]
