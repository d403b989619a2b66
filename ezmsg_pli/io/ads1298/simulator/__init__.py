"""A board with a person attached, simulated down to the chip's registers, on a real port."""

from .board import SimulatedBoard

__all__ = ["SimulatedBoard"]
