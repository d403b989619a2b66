"""The canceller that needs no settings. It estimates the hum and subtracts only that.

    hum(t) = Re Σₕ aₕ(t) · exp(i·h·φ(t))

with one phase φ for all channels, and a complex amplitude aₕ for each channel and harmonic.
`canceller` is the way in for a stream and `offline` for a recording. The stages are `acquire`,
`measure`, `phase`, `amplitudes` and `subtract`; `tracker` runs them in turn.
"""
