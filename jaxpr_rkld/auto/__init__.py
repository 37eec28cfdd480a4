"""The default method: a robust RKLD descent, restarted by message passing where it fails."""

from .search import Auto

__all__ = ["Auto"]
