"""The canceller that needs no settings. It estimates the hum and subtracts only that.

    hum(t) = Re Σₕ aₕ(t) · exp(i·h·φ(t))

with one phase φ for all channels, and a complex amplitude aₕ for each channel and harmonic.
`canceller` is the way in for a stream, `lookahead` for one that may be delayed, and `hindsight` for
a recording.

| stage | live | with hindsight |
|---|---|---|
| acquire | `acquire`, `onset` | `scouting` |
| measure | `measure`, `neighbours` | the same, through `course` |
| follow phase | `phase` | `refit` |
| follow amplitudes | `lines`, `amplitudes` | `pieces` |
| catch jumps | `reflex`, `jumps` | `breaks` |
| subtract | `subtract` | the same, through `course` |

`tracker` runs the live stages in turn and `refit` the others. Both follow things with a `bank` of
Kalman filters, which `smoother` also runs backward.
"""
