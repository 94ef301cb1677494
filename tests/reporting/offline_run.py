"""A job logged by the real W&B client, offline, and a reader of its run file."""

import json
import struct
from functools import cache

import pytest
from batch.jobs import fit, make_set
from wandb.proto.wandb_internal_pb2 import Record

from scs_lightning.reporting import tracking

WANDB = ["--trainer.logger", "WandbLogger"]
BLOCK, HEADER = 32768, 7


def read_run(folder):
    content = next(folder.glob("*.wandb")).read_bytes()
    position, pending, records = HEADER, b"", []
    while position + HEADER <= len(content):
        if (room := BLOCK - position % BLOCK) < HEADER:
            position += room
            continue
        _, length, part = struct.unpack_from("<IHB", content, position)
        pending += content[position + HEADER : position + HEADER + length]
        position += HEADER + length
        if part in (1, 4):  # A whole record, or the last part of one.
            records.append(Record.FromString(pending))
            pending = b""
    return records


def history(records):
    return [
        {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in record.history.item}
        for record in records
        if record.HasField("history")
    ]


@cache
def logged_run(base):
    """One image in a first job, then the other three on two ranks."""
    (root := base / "wandb").mkdir()
    images = make_set(root / "in", ["a.png", "b.png", "c.png", "d.png"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        for name in ("CONFIG", "CACHE", "DATA"):
            patch.setenv(f"WANDB_{name}_DIR", str(root / name))
        patch.setattr(tracking, "NAMED_CURVES", 3)
        assert fit(images, root / "run", *WANDB, "--data.limit", 1) == 0
        assert fit(images, root / "run", *WANDB, "--trainer.accelerator", "cpu", "--trainer.devices", 2) == 0
    return root / "run"


def jobs_of(run):
    return sorted((run / "wandb").glob("offline-run-*"))
