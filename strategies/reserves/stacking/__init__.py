"""FCR with a guaranteed recharge policy: alone, stacked behind the meter, and pooled.

After J. Engels (2020), *Integration of Flexibility from Battery Storage in the Electricity Market*.
"""

from .low_voltage import FcrPool
from .stacking import FcrStacking

__all__ = ["FcrPool", "FcrStacking"]
