"""Finished trials on disk. A file is named after its settings, so other settings never find it."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np

from scs_lightning import InputError

from .trials import Outcome, Trial

FORMAT_VERSION = 1


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def path(self, trial: Trial) -> Path:
        settings = json.dumps(trial.settings(), sort_keys=True)
        return self.folder / f"{hashlib.sha256(settings.encode()).hexdigest()[:24]}.npz"

    def __contains__(self, trial: Trial) -> bool:
        return self.path(trial).exists()

    def __getitem__(self, trial: Trial) -> Outcome:
        path = self.path(trial)
        try:
            with path.open("rb") as stream, np.load(stream) as file:
                record, picture = json.loads(file["record"].item()), file.get("picture")
            version = record["format_version"]
        except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Delete it, and it will be computed again.") from error
        if version != FORMAT_VERSION:
            raise InputError(
                f"{path} is in format {version}, and this script reads format {FORMAT_VERSION}. "
                "Choose another --output."
            )
        return Outcome(record["scores"], picture)

    def __setitem__(self, trial: Trial, outcome: Outcome) -> None:
        record = {"format_version": FORMAT_VERSION, "settings": trial.settings(), "scores": outcome.scores}
        buffer = io.BytesIO()
        if outcome.picture is None:
            np.savez(buffer, record=json.dumps(record))
        else:
            np.savez(buffer, record=json.dumps(record), picture=outcome.picture)
        write_atomically(self.path(trial), buffer.getvalue())


def write_atomically(path: Path, content: bytes) -> None:
    """A kill leaves the whole file or none of it."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
