"""The run folder: where things go, who may write there, and what a fresh start removes."""

import hashlib
import io
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import torch
from filelock import FileLock, Timeout

from ..cpu.locks import has_locks
from ..errors import InputError
from ..formats.configs import FORMAT_VERSION, check_format_version
from ..formats.folders import RUN_RECORDS
from ..migrations.runs import StoredRun, upgraded_manifest
from ..noise import Noise, NoiseBank
from ..noise.bank import synthesis_key
from ..noise.sum import parts_of
from ..restorers.trained.storage import DESCRIPTION, WEIGHTS
from . import statistics_table
from .lease import leased
from .records import Record, read_records
from .settings import describe_differences

SET_FILES = ("config.yaml", "results.csv", "report.html")
CHECKPOINT = "checkpoints/last.ckpt"
_TRAINED_FILES = DESCRIPTION, WEIGHTS, CHECKPOINT
IMAGE_FOLDERS = (
    "signal",
    "denoised",
    "residual",
    "components",
    "samples",
    "pixel_error",
    "statistics",
    "bm3d",
    "logs",
)


class RunFolder:
    def __init__(self, root: Path) -> None:
        self.root = root
        self._state = root / RUN_RECORDS
        self._manifest = self._state / "run.json"
        self._journals = self._state / "records"
        self._staging = self._state / "staging"
        self._previews = self._state / "previews"
        self._banks = self._state / "banks"

    def refuse_inputs_inside(self, inputs: Iterable[Path], more_folders: Iterable[str] = ()) -> None:
        root, folders = self.root.resolve(), (*IMAGE_FOLDERS, *more_folders)
        for path in inputs:
            resolved = path.resolve()
            if resolved == root or any(resolved.is_relative_to(root / name) for name in folders):
                raise InputError(f"the input {path} lies where the results go. Choose another --output.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one job. However that ends, the next can take the folder."""
        if not self._state.is_dir():
            self._refuse_strangers(SET_FILES)
        lock, holding = self._state / "lock", ExitStack()
        try:
            self._state.mkdir(parents=True, exist_ok=True)
            holding.enter_context(
                FileLock(lock, timeout=0) if has_locks(lock) else leased(self._state / "lease")
            )
        except Timeout:
            raise InputError(
                f"another job is working in {self.root}. Wait for it to end, or choose another --output."
            ) from None
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"cannot use {self.root} as the run folder: {error.strerror}. Choose another --output."
            ) from error
        with holding:
            yield

    def begin(self, settings: dict[str, Any], overwrite: bool) -> tuple[str, int]:
        """Start or continue the run. Returns the run's id, and this job's number within it."""
        manifest = self._read_manifest()
        if settings.get("command") == "train" and not self._is_of_a_training():
            self._refuse_strangers(_TRAINED_FILES)
        if manifest is None or overwrite or manifest["settings"] != settings:
            # Without one result there is nothing to mix up, so a corrected command is welcome.
            if not overwrite and self._has_results():
                change = describe_differences(manifest["settings"], settings) if manifest else "they are lost"
                raise InputError(
                    f"{self.root} holds a run with other settings: {change}.\n"
                    "Choose another --output, or add --overwrite to start afresh."
                )
            self._clear()
            manifest = {"format_version": FORMAT_VERSION, "id": uuid.uuid4().hex[:12], "jobs": 0}
        shutil.rmtree(self._staging, ignore_errors=True)
        for folder in (self._staging, self._journals):
            folder.mkdir(exist_ok=True)
        manifest |= {"settings": settings, "jobs": manifest["jobs"] + 1}
        self.write({self._relative(self._manifest): json.dumps(manifest, indent=1).encode()})
        return manifest["id"], manifest["jobs"]

    def stored(self) -> StoredRun | None:
        """The run that is here, if any."""
        manifest = self._read_manifest() if self._manifest.is_file() else None
        return None if manifest is None else StoredRun(manifest, self._has_results)

    def has_begun(self) -> bool:
        return self._manifest.exists()

    def journal(self, job: int, rank: int) -> Path:
        # One for each process: appends from several machines to one file can interleave.
        return self._journals / f"{job:06d}-{rank}.jsonl"

    def records(self, job: int | None = None) -> dict[str, Record]:
        """The latest record of each image, from all jobs or from one."""
        journals = sorted(self._journals.glob("*.jsonl" if job is None else f"{job:06d}-*.jsonl"))
        return {record.name: record for journal in journals for record in read_records(journal)}

    def is_intact(self, record: Record) -> bool:
        try:
            return all(os.stat(f"{self.root}/{name}").st_size == size for name, size in record.files.items())
        except OSError:
            return False

    def preview_name(self, name: str) -> str:
        return self._relative(self._previews / f"{hashlib.sha256(os.fsencode(name)).hexdigest()[:24]}.npz")

    def recall_bank(self, noise: Noise) -> None:
        """Gives a bank the samples that a job here has synthesised for it, if one has."""
        for bank in parts_of(noise):
            if isinstance(bank, NoiseBank) and (path := self._banks / f"{synthesis_key(bank)}.npy").is_file():
                bank.samples = torch.from_numpy(np.load(path))

    def keep_bank(self, noise: Noise) -> None:
        """Synthesises a bank's samples, for the other ranks and for later jobs."""
        for bank in parts_of(noise):
            key = synthesis_key(bank)
            if isinstance(bank, NoiseBank) and key and not (path := self._banks / f"{key}.npy").is_file():
                np.save(buffer := io.BytesIO(), bank.samples.numpy())
                self.write({self._relative(path): buffer.getvalue()})

    def write(self, files: Mapping[str, bytes | Iterable[bytes]]) -> None:
        """Write files, by their relative names. None appears until all are complete."""
        staged = {name: self._staging / uuid.uuid4().hex for name in files}
        try:
            for name, content in files.items():
                if isinstance(content, bytes):
                    staged[name].write_bytes(content)
                    continue
                with staged[name].open("wb") as file:
                    file.writelines(content)
            for name, temporary in staged.items():
                (self.root / name).parent.mkdir(parents=True, exist_ok=True)
                temporary.replace(self.root / name)
        except BaseException:
            for temporary in staged.values():
                temporary.unlink(missing_ok=True)
            raise

    def remove(self, names: Iterable[str], prune: bool = False) -> None:
        """Remove files by their relative names.

        `prune` also removes the folders left empty. It is unsafe while other ranks write into them.
        """
        for name in map(Path, names):
            if name.is_absolute() or ".." in name.parts:
                continue  # A run folder may come from someone else: its records name nothing outside it.
            if os.path.lexists(self.root / name):
                (self.root / name).unlink()
            with suppress(OSError):
                for parent in name.parents[:-1] if prune else ():
                    (self.root / parent).rmdir()

    @staticmethod
    def curve_files(name: str) -> list[str]:
        """What Lightning's CSVLogger may write for an image."""
        return [f"logs/{name}/hparams.yaml", f"logs/{name}/metrics.csv"]

    def _refuse_strangers(self, names: Iterable[str]) -> None:
        for name in names:
            if os.path.lexists(self.root / name):
                raise InputError(f"{self.root / name} is not from a run of scs. Choose another --output.")

    def _is_of_a_training(self) -> bool:
        manifest = self._read_manifest()
        return manifest is not None and manifest["settings"].get("command") == "train"

    def _has_results(self) -> bool:
        if self._is_of_a_training():
            return any((self.root / name).exists() for name in _TRAINED_FILES)
        return any(record.status == "ok" for record in self.records().values())

    def _clear(self) -> None:
        records = self.records()
        if self._is_of_a_training():
            curves = [self._relative(path) for path in self.root.glob("logs/version_*/metrics.csv")]
            curves += [name.replace("metrics.csv", "hparams.yaml") for name in curves]
            self.remove([*_TRAINED_FILES, *curves], prune=True)
        # First, so that a kill half-way through cannot leave the old run looking whole.
        self._manifest.unlink(missing_ok=True)
        for name, record in records.items():
            saved = (self.root / "logs" / name).glob("checkpoints/*.ckpt")
            checkpoints = [f"logs/{name}/checkpoints/{path.name}" for path in saved]
            self.remove([*record.files, *checkpoints, *self.curve_files(name)], prune=True)
        self.remove(SET_FILES)
        if (table := self.root / statistics_table.NAME).is_file() and statistics_table.is_ours(table):
            table.unlink()
        for folder in (self._journals, self._previews, self._banks):
            shutil.rmtree(folder, ignore_errors=True)

    def _read_manifest(self) -> dict[str, Any] | None:
        try:
            manifest = json.loads(self._manifest.read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        check_format_version(manifest.get("format_version"), self.root)
        return upgraded_manifest(manifest)

    def _relative(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()
