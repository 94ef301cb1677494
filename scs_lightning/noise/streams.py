"""Repeatable random numbers that leave torch's global generator alone."""

import zlib

import numpy as np
import torch


def new_generator(
    seed: int, stream: str, index: int = 0, device: torch.device | str = "cpu"
) -> torch.Generator:
    """Streams of one seed are independent, and none is what `torch.manual_seed(seed)` gives."""
    sequence = np.random.SeedSequence([seed % 2**64, zlib.crc32(stream.encode()), index])
    return torch.Generator(device).manual_seed(int(sequence.generate_state(1, np.uint64)[0]))
