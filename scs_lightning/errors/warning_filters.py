"""Warning filters for a while. `warnings.catch_warnings` is not safe: under threads it leaves some behind."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def filtered(action: str, category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """As `warnings.filterwarnings`. It takes its own filter out again, and no other."""
    entry, filters = (action, re.compile(message, re.I), category, None, 0), _filters()
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another thread may have put a copy in the list's place.
        for each in (filters,) if _filters() is filters else (filters, _filters()):
            with suppress(ValueError):
                each.remove(entry)


def _filters() -> Any:
    return warnings.filters
