"""The spot as one more unknown."""
