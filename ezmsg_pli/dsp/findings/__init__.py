"""Measurements for people: how much hum, in which channels, when, and what is left of it."""
