"""A release's folder, opened as if it had been written here."""

import json
import os
import shutil

COMMAND = ["fit", "--data.input", "noisy", "--data.reference", "clean"]
COMMAND += ["--model.representation.periodic", "false"]


def move(release, folder):
    shutil.copytree(release, folder, dirs_exist_ok=True)
    for path in (*folder.glob("*/config.yaml"), *folder.glob("*/.scs/run.json")):
        path.write_text(path.read_text().replace(f"/release-{release.name}", folder.as_posix()))
    for line in (folder / "finished/.scs/records/000001-0.jsonl").read_text().splitlines():
        record = json.loads(line)
        for inputs, time in zip(("noisy", "clean"), record["stamp"][1::2], strict=True):
            os.utime(folder / inputs / record["name"], ns=(time, time))
    return folder
