"""The progress bar that suits a terminal or a notebook."""

from .warning_filters import filtered

# In a notebook without widgets it takes the text bar, and would warn of that on import.
with filtered("ignore", message="IProgress not found"):
    from tqdm.auto import tqdm

__all__ = ["tqdm"]
