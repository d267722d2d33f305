"""Reading historian exports."""

from edge_export.history.reading import read_history
from edge_export.history.selection import Selection
from edge_export.history.table import History

__all__ = ["History", "Selection", "read_history"]
