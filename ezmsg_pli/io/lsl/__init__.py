"""Lab Streaming Layer: a source, a sink and the search for streams. liblsl loads on first use."""
