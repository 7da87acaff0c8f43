"""From a user's file to chains."""

from lvdist.quotes.chain import Chain
from lvdist.quotes.options import ReadOptions
from lvdist.quotes.read import list_cells, read_quotes

__all__ = ["Chain", "ReadOptions", "list_cells", "read_quotes"]
