"""`scs compare`: reads finished runs, and writes the page that sets them side by side."""

import os
from pathlib import Path

from ..errors import InputError
from ..reporting.comparison import Comparison, Run
from ..reporting.console import print_comparison
from ..reporting.previews import Preview
from ..reporting.report import render_comparison
from ..reporting.table import printable
from .folder import RunFolder

_OUR_MARK = b'<meta name="generator" content="scs-lightning compare'


def compare(folders: list[str], output: str) -> None:
    roots, page = [Path(each).expanduser() for each in folders], Path(output).expanduser()
    if len({os.path.realpath(root) for root in roots}) < max(2, len(roots)):
        raise InputError("give two run folders or more, each once.")
    comparison = Comparison([_read(root) for root in roots])
    if not comparison.shared:
        raise InputError("the runs have no finished image in common. Give runs on the same files.")
    try:
        if page.exists() and _OUR_MARK not in page.read_bytes()[:1000]:
            raise InputError(f"{page} exists, and is no comparison. Choose another --output.")
        page.parent.mkdir(parents=True, exist_ok=True)
        page.write_bytes(render_comparison(comparison))
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}. Choose another --output.") from error
    print_comparison(comparison, page)


def _read(root: Path) -> Run:
    folder = RunFolder(root)
    if (stored := folder.stored()) is None or stored.manifest["settings"].get("command") in (
        "train",
        "statistics",
    ):
        raise InputError(f"{root} is no run of `scs fit` or `scs predict`. Give the --output of one.")
    records = {name: each for name, each in folder.records().items() if each.status != "started"}
    paths = {name: root / folder.preview_name(name) for name, each in records.items() if each.previewed}
    previews = {printable(name): Preview.read(path) for name, path in paths.items() if path.exists()}
    rows = {printable(name): records[name].row() for name in sorted(records)}
    return Run(printable(str(root)), stored.manifest["settings"], rows, previews)
