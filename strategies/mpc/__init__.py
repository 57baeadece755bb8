from strategies.mpc.strategy import Mpc

__all__ = ["Mpc"]
