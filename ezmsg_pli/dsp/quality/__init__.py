"""Judges each channel window by window, and mends or blanks what is bad."""

from .outliers import hum_outliers

__all__ = ["hum_outliers"]
