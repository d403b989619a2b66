"""The FFT subtractor: for each sample, read the mains lines in the window around it, and subtract
their value at the window's centre.

`sliding` does that at a fixed cost for each sample, `ends` cleans where no window fits, `choice`
picks the window's length, and `subtractor` joins them into a filter.
"""
