from strategies.pv_plant.strategy import PvPlant

__all__ = ["PvPlant"]
