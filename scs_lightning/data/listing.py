"""What a scan of the input finds."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Entry:
    """One input file, not yet opened.

    Attributes:
        name: Its path relative to the input folder, with forward slashes and its suffix.
        path: Where it is.
        reference: Its clean partner, if there is one.
        initial: The partner that the separation starts from, if there is one.
        size: In bytes.
        mtime_ns: When it last changed.
        repeats: Its partner in each source of repeats, or None where that has none.
        tracer: Its tracer, if there is one.
        bands: Its partner in each source of further bands.
    """

    name: str
    path: Path
    reference: Path | None = None
    initial: Path | None = None
    size: int = 0
    mtime_ns: int = 0
    repeats: tuple[Path | None, ...] = ()
    tracer: Path | None = None
    bands: tuple[Path | None, ...] = ()

    @classmethod
    def of(
        cls,
        name: str,
        path: Path,
        reference: Path | None,
        initial: Path | None,
        tracer: Path | None,
        *repeats: Path | None,
        bands: tuple[Path | None, ...] = (),
    ) -> "Entry":
        try:
            status = path.stat()
        except OSError:  # a broken link, say: it fails alone, with the reason, when it is loaded
            return cls(name, path, reference, initial, repeats=repeats, tracer=tracer, bands=bands)
        return cls(name, path, reference, initial, status.st_size, status.st_mtime_ns, repeats, tracer, bands)


@dataclass(frozen=True)
class Listing:
    """The inputs of a run.

    Attributes:
        entries: Sorted by name.
        skipped: How many stray files and folders were passed over.
        single: Whether the input is one file rather than a folder.
    """

    entries: list[Entry]
    skipped: int
    single: bool
