"""Files that go with an input must lie on its sky or its clock."""

import numpy as np

from ..errors import InputError
from ..formats.healpix_order import NESTED, RING, nside_of, reordered
from ..formats.picture import PLANE, Picture, Setting


def check_setting(setting: Setting, name: str, picture: Picture) -> None:
    are_skies = {setting.geometry, picture.geometry} == {RING, NESTED}
    if setting.geometry not in (None, picture.geometry) and not are_skies:
        raise InputError(
            f"{name} is a {setting.geometry}, but the input is a {picture.geometry}. Give one of its kind."
        )
    if setting.frame and picture.frame and setting.frame != picture.frame:
        raise InputError(
            f"{name} has {setting.frame}, but the input has {picture.frame}. Convert one of them."
        )


def laid_like(values: np.ndarray, setting: Setting, name: str, picture: Picture) -> np.ndarray:
    """(C, H, W) in the order of the input's pixels. An array is taken to have that order already."""
    check_setting(setting, name, picture)
    if picture.geometry == PLANE:
        return values.reshape(-1, *values.shape[-2:])
    values = values.reshape(-1, 1, values.shape[-1])
    is_same_size = nside_of(values.shape[-1]) == nside_of(picture.pixels.shape[-1])
    is_sky = setting.geometry in (RING, NESTED) and is_same_size
    return reordered(values, setting.geometry or "", picture.geometry) if is_sky else values
