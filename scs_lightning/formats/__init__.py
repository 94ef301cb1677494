"""Image files in and out, in their own units and depth. Nothing here imports torch."""

from .maps import read_array, read_stack
from .names import is_image_name, output_name
from .picture import Picture, Placement
from .reading import probe, read_picture
from .writing import encode

__all__ = [
    "Picture",
    "Placement",
    "encode",
    "is_image_name",
    "output_name",
    "probe",
    "read_array",
    "read_picture",
    "read_stack",
]
