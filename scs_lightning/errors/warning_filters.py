"""Warning filters for a while. `warnings.catch_warnings` is not safe: under threads it leaves some behind."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast


@contextmanager
def filtered(action: str, category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """As `warnings.filterwarnings`. It takes its own filter out again, and no other."""
    entry, filters = (action, re.compile(message, re.I), category, None, 0), cast(list, warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        # Another thread may have put a copy in the list's place.
        for each in (filters,) if warnings.filters is filters else (filters, cast(list, warnings.filters)):
            with suppress(ValueError):
                each.remove(entry)
