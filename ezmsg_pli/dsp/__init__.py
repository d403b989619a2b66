"""Techniques and measurements: arrays in, arrays out."""
