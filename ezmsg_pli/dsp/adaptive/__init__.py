"""The adaptive canceller: e = d − wᵀu is the output, and w += g·e.

The taps u and the gain g depend on the reference alone, so that all channels share them:
`taps` makes u, `gains` makes g by LMS, NLMS or RLS, and `weights` runs the channels.
"""
