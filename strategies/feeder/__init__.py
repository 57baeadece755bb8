from strategies.feeder.strategy import Feeder

__all__ = ["Feeder"]
