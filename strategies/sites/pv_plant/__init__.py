from .strategy import PvPlant

__all__ = ["PvPlant"]
