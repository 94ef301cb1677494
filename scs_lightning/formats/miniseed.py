"""miniSEED, through ObsPy. The channels of one instrument make a series, on a common clock and with gaps."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any, BinaryIO

import numpy as np

from ..errors import InputWarning
from ..errors.warning_filters import filtered
from .extras import optional_module
from .names import MINISEED_SUFFIXES
from .picture import LINE, Picture, Shape, StoredImage, UnusableFileError, Writer
from .values import find_bad, to_integers

_WRITABLE = ("INT16", "INT32", "FLOAT32", "FLOAT64", "STEIM1", "STEIM2")
_STEIM_STEP = 2**29  # the least that Steim's compression cannot hold
_DRIFT = 0.25  # samples: channels whose clocks part by less over the record have one rate


@contextmanager
def _obspy() -> Iterator[ModuleType]:
    with filtered("ignore", DeprecationWarning), filtered("ignore", message="File will be written with more"):
        obspy, mseed = (optional_module(name, "miniSEED") for name in ("obspy", "obspy.io.mseed"))
        # It skips what it cannot read, which would pass for a gap.
        with filtered("error", mseed.InternalMSEEDWarning, ".*(skip|end of file|corrupt|not enough)"):
            yield obspy


@dataclass(frozen=True)
class _Segment:
    stats: Any
    dtype: np.dtype
    channel: int
    span: slice


@dataclass(frozen=True)
class _SeedWriter(Writer):
    segments: list[_Segment]
    suffixes: tuple[str, ...] = MINISEED_SUFFIXES

    def encode(self, values: np.ndarray, like: Picture) -> bytes:
        values, file = np.where(np.isnan(values), like.pixels, values), io.BytesIO()
        with _obspy() as obspy:
            traces = []
            for segment in self.segments:
                own, stats = values[segment.channel, 0, segment.span], segment.stats.copy()
                dtype = segment.dtype
                data = own.astype(dtype) if dtype.kind == "f" else to_integers(own, dtype)
                if stats.mseed.encoding not in _WRITABLE:  # of old networks
                    stats.mseed.encoding = "FLOAT32" if segment.dtype.kind == "f" else "INT32"
                if (
                    stats.mseed.encoding.startswith("STEIM")
                    and abs(np.diff(data.astype(float))).max(initial=0) >= _STEIM_STEP
                ):
                    stats.mseed.encoding = "INT32"
                traces.append(obspy.Trace(data, stats))
            obspy.Stream(traces).write(file, format="MSEED")
        return file.getvalue()


class _Instrument(StoredImage):
    geometry, answers_to_any_name = LINE, True

    def __init__(self, traces: list[Any], name: str, index: int, logs: list[str]) -> None:
        self._traces, self.name, self.index, self._logs = traces, name, index, logs
        rate, start = traces[0].stats.sampling_rate, min(trace.stats.starttime for trace in traces)
        self._channels, self.frame = sorted({trace.id for trace in traces}), f"{rate:g} Hz"
        self._segments = []
        for trace in traces:
            first, channel = round((trace.stats.starttime - start) * rate), self._channels.index(trace.id)
            dtype = np.dtype(np.int16) if trace.stats.mseed.encoding == "INT16" else trace.data.dtype
            self._segments.append(_Segment(trace.stats, dtype, channel, slice(first, first + len(trace))))

    @property
    def shape(self) -> Shape:
        return len(self._channels), 1, max(segment.span.stop for segment in self._segments)

    def read(self) -> Picture:
        if self._logs:
            message = f"Only waveforms are kept: the outputs lack {', '.join(self._logs)}."
            warnings.warn(message, InputWarning, stacklevel=2)
        pixels = np.full(self.shape, np.nan)
        for segment, trace in zip(self._segments, self._traces, strict=True):
            own = pixels[segment.channel, 0, segment.span]
            if (~np.isnan(own) & (own != trace.data)).any():
                raise UnusableFileError(
                    f"has segments of {trace.id} that overlap and disagree, from {trace.stats.starttime}. "
                    "Merge them first, as with ObsPy's Stream.merge(method=1)."
                )
            own[:] = trace.data
        return Picture(pixels, _SeedWriter(self._segments), find_bad(pixels))


def list_images(file: BinaryIO) -> list[StoredImage]:
    content = file.read()
    with _obspy() as obspy:
        stream = obspy.read(io.BytesIO(content), format="MSEED")
    if stream and len(content) % min(trace.stats.mseed.record_length for trace in stream):
        raise UnusableFileError("is truncated: it ends within a record. Copy or download it again.")
    instruments: list[list[Any]] = []
    for trace in stream:
        if trace.stats.sampling_rate > 0 and trace.data.dtype.kind in "if" and len(trace):
            if (own := next((each for each in instruments if _go_together(each[0], trace)), None)) is None:
                instruments.append(own := [])
            own.append(trace)
    if not instruments:
        raise UnusableFileError("is miniSEED with no samples. Export the waveforms again.")
    logs = sorted({trace.id for trace in stream} - {trace.id for each in instruments for trace in each})
    logs += ["the SEED volume's responses"] * (content[6:7] == b"V")
    images = [_Instrument(traces, traces[0].id[:-1], index, logs) for index, traces in enumerate(instruments)]
    for image, traces in zip(list(images), instruments, strict=True):
        image.is_default = True
        for name in dict.fromkeys(trace.id for trace in traces):
            images.append(_Instrument([each for each in traces if each.id == name], name, len(images), logs))
    return list(images)


def _go_together(first: Any, second: Any) -> bool:
    span = max(first.stats.endtime, second.stats.endtime) - min(first.stats.starttime, second.stats.starttime)
    gap = abs(first.stats.sampling_rate - second.stats.sampling_rate)
    return first.id[:-1] == second.id[:-1] and (gap < 1e-6 or gap * span < _DRIFT)
