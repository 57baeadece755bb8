"""The TSO's side of a reserve, inside the kernel: what is called, and whether it was delivered.

A controller is shown its own set point and nothing of the area's activation. Delivery is judged
from the power that the battery gave, against records that no controller can reach.
"""
