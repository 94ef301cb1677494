"""What we need of torch beyond its documented interface."""

import inspect

import torch


def cpu_has_bfloat16() -> bool:
    """Whether it multiplies such numbers natively. False if this torch cannot say."""
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)
    return torch.backends.cpu.get_cpu_capability() == "AVX512" and has_instructions()


class UncompiledOptimizer(torch.optim.Optimizer):
    """Torch wraps these two to hide them from its compiler, and takes over a second to import that."""

    add_param_group = inspect.unwrap(torch.optim.Optimizer.add_param_group)
    zero_grad = inspect.unwrap(torch.optim.Optimizer.zero_grad)
