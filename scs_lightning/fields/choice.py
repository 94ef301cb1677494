"""The geometries, by the names that users give."""

from ..errors import InputError
from ..errors.checks import one_of
from ..formats.healpix_order import NESTED, RING
from .geometry import Geometry
from .line import LINE
from .plane import PLANE
from .sphere.geometry import Sphere

GEOMETRIES = {each.name: each for each in (PLANE, LINE, Sphere(RING), Sphere(NESTED))}


def geometry_named(name: str) -> Geometry:
    return GEOMETRIES[one_of("geometry", name, list(GEOMETRIES))]


def geometry_of_partner(declared: str | None, geometry: Geometry, name: str) -> Geometry:
    """Of a file that goes with an image. A HEALPix table has its own order, and an array the image's."""
    own = geometry if declared is None else GEOMETRIES[declared]
    if own.place != geometry.place:
        raise InputError(
            f"{name} is on {own.place}, but the image is on {geometry.place}. Give one of its kind."
        )
    return own
