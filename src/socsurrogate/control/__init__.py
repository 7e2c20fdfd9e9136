"""From a control structure to working loops: pairing, tuning and closed-loop simulation."""

from socsurrogate.control._pairing import decouple, niederlinski, pairing, rga, rga_number

__all__ = ["decouple", "niederlinski", "pairing", "rga", "rga_number"]
