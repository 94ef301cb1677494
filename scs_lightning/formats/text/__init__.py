"""A series as CSV or plain text, as people and spreadsheets save it."""

from .series import list_images

__all__ = ["list_images"]
