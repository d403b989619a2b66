"""Graph file → checked description → running ezmsg graph."""
