"""Is this hum? The question is asked here and nowhere else.

| module | job |
|---|---|
| `aliasing` | where each harmonic lands |
| `demodulate` | coherent sums and periodograms of a window |
| `evidence` | how unlikely noise is to make a line, as −ln p |
| `steps` | whether a tone stepped, or swelled as a burst does |
| `context` | reasons why a line is not hum |
| `decide` | each line absent, suspected or confirmed |
| `live`, `hindsight` | that decision for a stream, and for a whole recording |
| `spectrum`, `segments`, `detector` | the height and amplitude of the lines, for people to read |
"""
