from .strategy import Feeder

__all__ = ["Feeder"]
