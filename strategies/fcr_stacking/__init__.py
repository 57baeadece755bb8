"""FCR with a guaranteed recharge policy: alone, stacked behind the meter, and pooled.

After J. Engels (2020), *Integration of Flexibility from Battery Storage in the Electricity Market*.
"""

from strategies.fcr_stacking.low_voltage import FcrPool
from strategies.fcr_stacking.stacking import FcrStacking

__all__ = ["FcrPool", "FcrStacking"]
