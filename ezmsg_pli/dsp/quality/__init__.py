"""Judges each channel window by window, and mends or blanks what is bad."""

from .outliers import Kind, hum_outliers

__all__ = ["Kind", "hum_outliers"]
