"""Finding each input's partner in another folder."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import InputError
from ..formats.names import without_suffix


def pair(names: list[str], partners: list[str], folder: Path, limit: int | None = None) -> list[Path | None]:
    """The partner in `folder` of each of the first `limit` names, or None where there is none."""
    exact, by_stem = set(partners), _group(partners, without_suffix)

    def beside(name: str) -> list[str]:
        if name in exact:
            return [name]
        stem = without_suffix(name)
        # `b.JPEG.png` is a result for `b.JPEG`, whichever of the two is the input.
        return by_stem.get(name) or ([stem] if stem in exact else by_stem.get(stem, []))

    found = {name: beside(name) for name in names}
    # Across subfolders only unclaimed files pair: the partner of b/1.png must not serve a/1.png too.
    unpaired = _group((name for name in names if not found[name]), _bare_stem)
    free = _group(exact.difference(*found.values()), _bare_stem) if unpaired else {}

    paths: list[Path | None] = []
    for name in names[:limit]:
        candidates = found[name] or free.get(_bare_stem(name), [])
        others = [name] if found[name] else unpaired[_bare_stem(name)]
        if candidates and len(candidates) + len(others) > 2:
            raise InputError(
                f"The stem {_bare_stem(name)!r} is ambiguous: {' and '.join(others[:3])} could pair with "
                f"{' or '.join(sorted(candidates)[:3])} in {folder}. Give partners the same relative name."
            )
        paths.append(folder / candidates[0] if candidates else None)
    return paths


def _bare_stem(name: str) -> str:
    return without_suffix(name.rpartition("/")[2])


def _group(names: Iterable[str], key: Callable[[str], str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in names:
        groups[key(name)].append(name)
    return dict(groups)
