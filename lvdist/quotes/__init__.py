"""From a user's file to chains."""

from lvdist.quotes.chain import Chain
from lvdist.quotes.read import read_quotes

__all__ = ["Chain", "read_quotes"]
