"""`ezmsg-pli streams`."""

from __future__ import annotations

from typing import Annotated

import typer

from ..errors import InputError

LONGEST_SEARCH_S = 60.0
"""liblsl's search can't be interrupted."""


def streams(
    seconds: Annotated[float, typer.Option(help="How long to look. Raise it on Wi-Fi.")] = 1.5,
) -> None:
    """List the LSL streams on the network."""
    from ..io.lsl.search import find_streams, table

    if not 0 < seconds <= LONGEST_SEARCH_S:
        raise InputError(
            f"--seconds {seconds:g} can't work: it must be above 0, up to {LONGEST_SEARCH_S:g}."
        )
    found = find_streams(seconds)
    print(
        table(found) if found else "No LSL streams found. Start the sender, and check the firewall."
    )
