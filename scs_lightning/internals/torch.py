"""What we need of torch beyond its documented interface."""

import torch


def cpu_has_bfloat16() -> bool:
    """Whether it multiplies such numbers natively. False if this torch cannot say."""
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.backends.cpu.get_cpu_capability() == "AVX512" and has_instructions()
