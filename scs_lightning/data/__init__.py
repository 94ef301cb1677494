"""Images from a file or a folder, prepared by the paper's protocol."""

from .datamodule import ImageDataModule
from .listing import Entry, Listing
from .sample import Sample

__all__ = ["Entry", "ImageDataModule", "Listing", "Sample"]
