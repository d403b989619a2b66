"""The live monitor: a node that serves one page to a browser on the same machine."""
