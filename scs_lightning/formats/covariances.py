"""Files of a covariance between channels: the columns of a HEALPix table, or an array."""

from itertools import combinations_with_replacement

import numpy as np

from ..errors.limits import check_readable
from .healpix_columns import bare_name
from .layout import StoredArray
from .maps import BRACKET_REMEDY, split_selector
from .picture import StoredImage, UnusableFileError, as_floats
from .reading import FilePath, choose, open_images

_ALL_COLUMNS = "COV"


def read_covariances(path: FilePath) -> tuple[np.ndarray, str | None]:
    """(C, C, …pixels) with NaN at bad values, and the geometry if it is a HEALPix table."""
    file, select = split_selector(path)
    with open_images(file) as images:
        if isinstance(images[0], StoredArray):
            array = choose(images, select, BRACKET_REMEDY, strict=True)
            assert isinstance(array, StoredArray)
            check_readable((1, 1, int(np.prod(array.stored_shape))), file)
            return as_floats(*array.read_values()), None
        if (select or _ALL_COLUMNS).upper() != _ALL_COLUMNS:
            raise UnusableFileError(
                f"has no covariance named {select}. Write [{_ALL_COLUMNS}] for its columns."
            )
        return _from_columns(images), images[0].geometry


def _from_columns(images: list[StoredImage]) -> np.ndarray:
    """Of I, Q and U, or of Q and U. A table may have the variances alone."""
    columns = {bare_name(image.name): image for image in images}
    letters = "IQU" if "II" in columns else "QU"
    places = {
        letters[i] + letters[j]: (i, j) for i, j in combinations_with_replacement(range(len(letters)), 2)
    }
    has_crosses = any(name in columns for name in places if name[0] != name[1])
    wanted = [name for name in places if has_crosses or name[0] == name[1]]
    if missing := [name for name in wanted if name not in columns]:
        raise UnusableFileError(
            f"lacks the covariance's {', '.join(missing)}. Give a HEALPix table with the columns II, IQ, IU, "
            "QQ, QU and UU, or QQ, QU and UU, or an array of (C, C, …pixels)."
        )
    pixels = images[0].shape[2]
    check_readable((len(letters) ** 2, 1, pixels), "The covariance")
    maps = np.zeros((len(letters), len(letters), pixels))
    for name in wanted:
        maps[places[name]] = maps[places[name][::-1]] = columns[name].read().floats().ravel()
    return maps
