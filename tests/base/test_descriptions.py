from pydantic import Field

from backtest import Settings


class Inverter(Settings):
    rating_mw: float = 1.0
    """What it passes
    at most."""
    lifetime: int = Field(10, alias="years")
    """Until it is replaced."""


def test_the_json_schema_describes_each_field_by_its_docstring():
    fields = Inverter.model_json_schema()["properties"]
    assert fields["rating_mw"]["description"] == "What it passes at most."
    assert fields["years"]["description"] == "Until it is replaced."
