"""The LightningDataModule over a file or a folder of images."""

import os
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import torch
from pytorch_lightning import LightningDataModule
from torch.utils.data import DataLoader, Dataset

from .. import formats
from ..errors import InputError, InputWarning, limits
from ..errors.checks import as_list, one_of, whole_number
from ..formats.fills import check_fill, with_fills
from ..formats.folders import find_images
from ..formats.healpix_order import NESTED, RING
from ..formats.maps import setting_of, split_selector
from ..formats.picture import LINE, PLANE, Setting, Shape, format_shape
from ..formats.reading import ALL
from ..formats.stacks import StackWriter, channels_of_a_plane
from .listing import Entry, Listing
from .pairing import pair
from .partners import laid_like
from .resizing import Resizing
from .sample import Sample, standardized


class ImageDataModule(LightningDataModule):
    """Images of mixed sizes and formats, read one at a time.

    Args:
        input: An image file, or a folder that is searched recursively.
        reference: The clean file or folder, which turns the metrics on. Folders pair by relative name,
            failing that by stem.
        initial: A file or folder to start the separation from, such as another denoiser's output. It
            pairs as the reference does.
        mask: A file that is non-zero where pixels are bad. One mask serves every input.
        add_noise: The inputs are clean: add the model's noise, and score against them.
        resize: Resize the short side to this many pixels.
        crop: Then keep the central square of this side.
        grayscale: Then take the mean of the channels.
        standardize: Then scale to zero mean and unit variance. The noise level is in these units, and
            output files go back to those of the input.
        limit: Take only the first so many images.
        select: The number or the name of the image to take from a file that holds several. `all`
            separates every plane of a stack, a film or a cube, each on its own.
        repeats: Another exposure of each input, or a list of them. They pair as the reference does. Their
            mean with the input is separated, and their differences measure its noise.
        fill: By default voids and constant borders are masked, with a warning.
            `none` takes only the file's own marks. A number is the value that stands for no data.
        channel_axis: The axis of a NumPy or FITS array that holds the channels, counted as NumPy does.
            0 takes the pages of a TIFF stack as channels.
        tracer: A map for each input, in any units, that is correlated with its signal and not with its
            noise. It pairs as the reference does.
        geometry: Of a NumPy array: `plane`, `line` for a series, or `sphere` or `sphere-nested` for a HEALPix
            map in RING or NESTED order. Other formats say their own.
        invert_mask: The mask is zero where pixels are bad, as those of the sky usually are.
        stokes: The channels are Q and U, or I, Q and U. A complex map and a HEALPix table say so themselves.
        bands: More channels for each input, from files of their own, to go with --model.mixing. They pair as
            the reference does.
    """

    def __init__(
        self,
        input: str,
        reference: str | None = None,
        initial: str | None = None,
        mask: str | None = None,
        add_noise: bool = False,
        resize: int | None = None,
        crop: int | None = None,
        grayscale: bool = False,
        standardize: bool = False,
        limit: int | None = None,
        select: int | str | None = None,
        repeats: str | list[str] | None = None,
        fill: float | str | None = None,
        channel_axis: int | None = None,
        tracer: str | None = None,
        geometry: str | None = None,
        invert_mask: bool | None = None,
        stokes: bool | None = None,
        bands: str | list[str] | None = None,
    ) -> None:
        super().__init__()
        paths = {"input": input, "reference": reference, "initial": initial, "mask": mask, "tracer": tracer}
        self.repeats, self.bands = repeats, bands
        for option, path in (*paths.items(), *self._listed_sources):
            if path == "":
                raise InputError(f"--data.{option} is empty. Give it a path.")
        for option, count in (("resize", resize), ("crop", crop), ("limit", limit)):
            if count is not None:
                whole_number(f"--data.{option}", count)
        if add_noise and (reference is not None or repeats):
            raise InputError(
                "--data.add_noise takes the inputs as clean, so it cannot go with "
                f"--data.{'repeats' if reference is None else 'reference'}. Leave one of them out."
            )
        if bands and (repeats or add_noise):
            raise InputError(
                "--data.bands cannot go with --data.repeats or --data.add_noise. For repeats, put the bands "
                "of each exposure in one file."
            )
        if select == ALL and grayscale:
            raise InputError("--data.select all keeps every plane, so it cannot go with --data.grayscale.")
        self.fill, self.channel_axis = "auto" if fill is None else fill, channel_axis
        check_fill(self.fill)
        self.input, self.reference, self.initial, self.mask = input, reference, initial, mask
        self.resize, self.crop, self.grayscale, self.standardize = resize, crop, grayscale, standardize
        self.tracer, self.invert_mask, self.stokes = tracer, invert_mask, stokes
        self.geometry = geometry and one_of("--data.geometry", geometry, [PLANE, LINE, RING, NESTED])
        self.add_noise, self.limit, self.select = add_noise, limit, select

    @property
    def _listed_sources(self) -> list[tuple[str, str]]:
        return [(option, path) for option in ("repeats", "bands") for path in as_list(getattr(self, option))]

    def scan(self, exclude: Path | None = None) -> Listing:
        """List the inputs and their partners without opening them. `exclude` is the run folder."""
        root = _existing(self.input, "input")
        others = [] if exclude is None else [exclude]
        if self.mask is not None:
            others.append(_existing(split_selector(self.mask)[0], "mask"))
        single, sources = not root.is_dir(), [("reference", self.reference), ("initial", self.initial)]
        sources += [("tracer", self.tracer), *self._listed_sources]
        if single:
            folder, names, skipped = root.parent, [root.name], 0
        else:
            folder, partners = root, [Path(path).expanduser() for _, path in sources if path is not None]
            names, skipped = find_images(root, [*others, *filter(os.path.isdir, partners)])
        paired = [self._pair(names, source, option, single, [*others, root]) for option, source in sources]
        rows = zip(names[: self.limit], *paired, strict=True)
        first_band = len(sources) - len(as_list(self.bands))
        entries = [
            Entry.of(name, folder / name, *partners[:first_band], bands=tuple(partners[first_band:]))
            for name, *partners in rows
        ]
        if self.tracer is not None and (lone := [entry.name for entry in entries if entry.tracer is None]):
            raise InputError(
                f"{lone[0]}{f' and {len(lone) - 1} more' * (len(lone) > 1)} has no partner in {self.tracer} "
                "(--data.tracer). Add one of that name."
            )
        return Listing(entries, skipped, single)

    def load(self, entry: Entry, is_mixed: bool = False) -> Sample:
        """Read one input with its partners, and apply the protocol. No noise is added.

        If `is_mixed`, the channels are bands, and the reference and the initial image have only one.
        """
        geometry = self.geometry or PLANE
        picture = self._read(
            entry.path, self._check_size, not self.add_noise, geometry, is_mixed and not self.add_noise
        )
        self._check_geometry(picture, entry.path)
        resizing = self._resizing(picture.pixels.shape, str(entry.path))
        if picture.is_complex and self.grayscale:
            raise InputError(
                f"{entry.path} is complex, and the mean of Q and U is no map. Leave grayscale out."
            )
        pages = picture.writer.pages if isinstance(picture.writer, StackWriter) else []
        if resizing.final != resizing.source and any(page.alpha is not None for page in pages):
            raise InputError(
                f"The alpha of the frames of {entry.path} cannot follow a resize or a crop. Leave that out."
            )
        image = self._prepare(self._masked(picture, entry.path), resizing)
        if np.isnan(image).all():
            raise InputError(
                f"Every pixel of {entry.path} is NaN, blank or masked. Check the file and the mask."
            )
        partner = partial(self._load_partner, entry, picture, resizing, is_mixed)
        repeats = zip(as_list(self.repeats), entry.repeats, strict=True)
        sample = Sample(
            image=image,
            reference=None
            if self.reference is None
            else partner("reference", self.reference, entry.reference),
            initial=None if self.initial is None else partner("initial", self.initial, entry.initial),
            repeats=tuple(partner("repeats", *each) for each in repeats),
            tracer=None if self.tracer is None else partner("tracer", self.tracer, entry.tracer),
            data_range=picture.data_range,
            output_name=self._output_name(entry, picture),
            like=resizing.place(picture),
            bands=tuple(
                partner("bands", *each) for each in zip(as_list(self.bands), entry.bands, strict=True)
            ),
            group=channels_of_a_plane(picture) if self.select == ALL and not picture.is_complex else None,
        )
        return standardized(sample, str(entry.path)) if self.standardize else sample

    def predict_dataloader(self) -> DataLoader[Sample]:
        """The samples in order and unbatched, each read when its turn comes."""
        return DataLoader(_Samples(self), batch_size=None)

    def transfer_batch_to_device(self, batch: Sample, device: torch.device, dataloader_idx: int) -> Sample:
        """A sample holds NumPy arrays, which stay where they are."""
        return batch

    def _pair(
        self, names: list[str], partner: str | None, option: str, single: bool, exclude: list[Path]
    ) -> list[Path | None]:
        if partner is None:
            return [None] * len(names[: self.limit])
        path = _existing(partner, option)
        if path.is_dir():
            folders = [other for other in exclude if other.is_dir()]
            return pair(names, find_images(path, folders)[0], path, self.limit)
        if not single:
            raise InputError(
                f"--data.input is a folder, so --data.{option} must be one too, but {path} is a file."
            )
        return [path]

    def _read(
        self,
        path: Path,
        check: Callable[[Shape, str], None],
        is_noisy: bool,
        geometry: str,
        as_bands: bool = False,
    ) -> formats.Picture:
        """A clean image may be constant at its border, and is not searched for one."""
        picture = formats.read_picture(
            path,
            self.select,
            check=check,
            fill="none",
            channel_axis=self.channel_axis,
            geometry=geometry,
            as_bands=as_bands,
        )
        return with_fills(picture, self.fill, str(path), borders=is_noisy)

    def _check_geometry(self, picture: formats.Picture, path: Path) -> None:
        if self.geometry not in (None, picture.geometry):
            raise InputError(
                f"--data.geometry is {self.geometry}, but {path} says that it is a {picture.geometry}. Leave "
                "the option out."
            )
        if picture.geometry != PLANE and (self.resize or self.crop or self.grayscale):
            raise InputError(
                f"--data.resize, crop and grayscale are for flat images, and {path} is a {picture.geometry}. "
                "Leave them out."
            )

    def _resizing(self, shape: tuple[int, ...], name: str) -> Resizing:
        resize, crop = (self.resize, self.crop) if shape[1] > 1 else (None, None)
        return Resizing.plan((shape[1], shape[2]), resize, crop, name)

    def _check_size(self, shape: Shape, name: str) -> None:
        """The memory of a separation depends on the size after the protocol, not on the file's."""
        resizing = self._resizing(shape, name)
        if resizing.final != resizing.source or self.grayscale or self.select == ALL:
            limits.check_readable(shape, name)
            limits.check_readable((shape[0], *resizing.resized), f"{name}, once resized,")
        prepared = (1 if self.grayscale or self.select == ALL else shape[0], *resizing.final)
        limits.check_size(prepared, name if prepared == shape else f"{name}, once prepared,")

    def _prepare(self, values: np.ndarray, resizing: Resizing) -> np.ndarray:
        values = resizing.apply(values)
        return (
            values.mean(0, keepdims=True, dtype=np.float64).astype(values.dtype) if self.grayscale else values
        )

    @cached_property
    def _bad_pixels(self) -> tuple[np.ndarray, Setting] | None:
        if self.mask is None:
            return None
        values = formats.read_array(path := os.path.expanduser(self.mask))
        return (np.nan_to_num(values) == 0 if self.invert_mask else values != 0), setting_of(path)

    def _masked(self, picture: formats.Picture, path: Path) -> np.ndarray:
        values = picture.floats()
        if self._bad_pixels is None:
            return values
        bad = laid_like(*self._bad_pixels, f"The mask {self.mask}", picture)
        if picture.geometry in (RING, NESTED) and self.invert_mask is None and bad.mean() > 0.5:
            message = (
                f"The mask hides most of the sky: {bad.mean():.0%} of {self.mask} is not zero, and so bad."
            )
            remedy = "If it is one where the sky is good, add --data.invert_mask true."
            warnings.warn(f"{message} {remedy}", InputWarning, stacklevel=2)
        # A mask drawn in a paint program is often saved in colour.
        if len(values) == 1 or (bad == bad[0]).all():
            bad = np.asarray(bad.any(0, keepdims=True))
        if bad.shape not in (values.shape, (1, *values.shape[1:])):
            raise InputError(
                f"The mask {self.mask} is {format_shape(bad.shape)}, but {path} is "
                f"{format_shape(values.shape)}. Give a mask of the input's size, before any resize or crop."
            )
        return np.where(bad, np.nan, values)

    def _load_partner(
        self,
        entry: Entry,
        picture: formats.Picture,
        resizing: Resizing,
        is_mixed: bool,
        option: str,
        source: str,
        path: Path | None,
    ) -> np.ndarray:
        if path is None:
            raise InputError(
                f"{entry.name} has no partner in {source} (--data.{option}). Add one of that name."
            )
        is_signal = is_mixed and option in ("reference", "initial")
        expected = (1, *picture.pixels.shape[1:]) if is_signal else picture.pixels.shape

        def check(shape: Shape, name: str) -> None:
            has_channels = shape[0] == expected[0] or self.grayscale or (option, shape[0]) == ("tracer", 1)
            if shape[1:] != expected[1:] or not (has_channels or option == "bands"):
                owner = f"the signal of {entry.path}" if is_signal else entry.path
                raise InputError(
                    f"The {option} image {name} has shape {shape}, but {owner} has shape {expected}. "
                    "Give one of the input's shape, before any resize or crop."
                )

        partner = self._read(path, check, is_noisy=option in ("repeats", "bands"), geometry=picture.geometry)
        if {partner.data_range, picture.data_range} == {255, 65535} and option not in ("tracer", "bands"):
            message = f"Of {entry.path} and {path}, one has 8 bits and the other 16. Neither is rescaled."
            warnings.warn(message, InputWarning, stacklevel=2)
        values = self._masked(partner, path) if option == "bands" else partner.floats()
        values = laid_like(values, Setting(partner.geometry, partner.frame), str(path), picture)
        return self._prepare(values, resizing)

    def _output_name(self, entry: Entry, picture: formats.Picture) -> str:
        name = formats.output_name(entry.name, picture)
        twin = entry.path.with_name(name.rpartition("/")[2])
        if name != entry.name and os.path.isdir(os.path.expanduser(self.input)) and os.path.isfile(twin):
            raise InputError(
                f"The results of {entry.name} and of {name} would have the same name. Rename one."
            )
        return name


class _Samples(Dataset[Sample]):
    def __init__(self, data: ImageDataModule) -> None:
        self.data, self.entries = data, data.scan().entries

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: int) -> Sample:
        return self.data.load(self.entries[index])


def _existing(path: str, option: str) -> Path:
    expanded = Path(os.path.expanduser(path))
    if not os.path.exists(expanded):
        raise InputError(f"{path} (--data.{option}) does not exist. Check the path.")
    return expanded
