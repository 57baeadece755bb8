from .strategy import Mpc

__all__ = ["Mpc"]
