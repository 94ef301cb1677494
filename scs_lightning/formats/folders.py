"""Finding the image files under a folder, without opening any."""

import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import InputError
from .names import KNOWN_FORMATS, TABLE_SUFFIXES, TEXT_SUFFIXES, is_image_name

RUN_RECORDS = ".scs"  # marks a folder of results


def find_images(root: Path, exclude: Iterable[Path] = ()) -> tuple[list[str], int]:
    """The sorted relative names of the images under `root`, and the number of things passed over.

    A hidden or excluded folder, or one of results, counts as one thing.
    Links are followed, unless they lead back up. Beside images, text is their labels or their licence,
    so it counts only where there is nothing else.
    """
    excluded = {os.path.realpath(path) for path in exclude}
    names, texts, skipped = [], [], 0
    real_root = root.resolve()
    pending = [("", str(real_root), {str(folder) for folder in (real_root, *real_root.parents)})]
    while pending:
        prefix, folder, ancestors = pending.pop()
        for item in _list_folder(folder):
            if item.name.startswith(".") or item.path in excluded:
                skipped += 1
            elif os.path.isdir(item.path) if item.is_symlink() else item.is_dir():
                real = os.path.realpath(item.path)
                if real in ancestors or real in excluded or _is_run_folder(real):
                    skipped += 1
                else:
                    pending.append((f"{prefix}{item.name}/", real, ancestors | {real}))
            # A broken link is listed, to fail by name when it is read.
            elif is_image_name(item.name) and (item.is_symlink() or item.is_file()):
                names.append(prefix + item.name)
            else:
                texts += [prefix + item.name] * item.name.lower().endswith(TEXT_SUFFIXES)
                skipped += 1
    if not names:
        names = [name for name in texts if name.lower().endswith(TABLE_SUFFIXES)] or texts
        skipped -= len(names)
    if not names:
        others = f" (other files or folders passed over: {skipped})" if skipped else ""
        raise InputError(f"The folder {root} holds no images{others}. Give one with {KNOWN_FORMATS} files.")
    return sorted(names), skipped


def _is_run_folder(folder: str) -> bool:
    return os.path.isdir(os.path.join(folder, RUN_RECORDS))


def _list_folder(folder: str) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as items:
            return list(items)
    except OSError as error:
        raise InputError(
            f"The folder {folder} cannot be listed: {error.strerror}. Check its permissions."
        ) from error
