"""Reads ADS1298-family boards over a serial port, and simulates them."""
