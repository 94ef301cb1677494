"""The global minimisers of E‖φ(x + ε) − φ(y)‖² that are known in closed form (the paper's section 2).

All but `linear` assume white Gaussian noise of standard deviation `sigma`. Signs are not determined;
these functions take those of y.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from .methods.problem import Problem
from .noise import Noise
from .representations import PowerSpectrum

__all__ = ["linear", "quadratic", "quadratics", "sqrt_threshold", "unbiased_power_spectrum"]


def linear(y: ArrayLike, noise_mean: ArrayLike = 0.0) -> np.ndarray:
    """Proposition 2.1, φ(x) = Ax with A injective: y − E[ε], whatever the noise."""
    return np.asarray(y, float) - np.asarray(noise_mean, float)


def sqrt_threshold(y: ArrayLike, sigma: ArrayLike) -> np.ndarray:
    """Proposition 2.2, φ(x) = x²: ±√(y² − 3σ²), and zero where that is not real."""
    y = np.asarray(y, float)
    return np.sign(y) * np.sqrt(np.maximum(y**2 - 3 * np.asarray(sigma, float) ** 2, 0))


def quadratic(y: ArrayLike, sigma: float, matrix: ArrayLike) -> np.ndarray:
    """Proposition 2.3, φ(x) = ‖Ax‖² with A injective, for a vector y.

    x is an eigenvector of AᵀA for its least eigenvalue λ, with ‖Ax‖² = ‖Ay‖² − E‖Aε‖² − 2σ²λ, or zero.
    """
    matrix = np.asarray(matrix, float)
    eigenvalues, basis = np.linalg.eigh(matrix.T @ matrix)
    return basis @ quadratics(basis.T @ np.asarray(y, float), sigma, eigenvalues[:, None])


def quadratics(y: ArrayLike, sigma: float, eigenvalues: ArrayLike) -> np.ndarray:
    """Proposition 2.4, φ(x) = (‖A₁x‖², …, ‖A_K x‖²), where the AⱼᵀAⱼ share an orthonormal eigenbasis.

    y and x are coordinates in that basis, and `eigenvalues` is Λ, (M, K). With n = x², the loss is
    ‖Λᵀn‖² − 2Δ·n and a constant. The paper leaves out that n ≥ 0; this function does not.
    """
    y, spectrum = np.asarray(y, float), np.asarray(eigenvalues, float)
    delta = spectrum @ (spectrum.T @ (y**2 - sigma**2)) - 2 * sigma**2 * (spectrum**2).sum(1)
    if delta.max() <= 0:
        return np.zeros_like(y)
    # The dual is a least-distance problem, which non-negative least squares solves (Lawson and Hanson).
    gain, size = np.abs(spectrum).max(), delta.max()
    system = np.vstack([spectrum.T / gain, delta / size])
    dual, _ = nnls(system, np.eye(len(system))[-1])
    return np.where(y < 0, -1, 1) * np.sqrt(dual / (1 - system[-1] @ dual) * size) / gain


def unbiased_power_spectrum(
    y: Any, noise: Noise, representation: PowerSpectrum | None = None, samples: int = 256, seed: int = 0
) -> Any:
    """φ(y) − E φ(ε) for the power spectrum, which needs no optimisation. It can be negative.

    The mean over ε is exact for stationary Gaussian noise on an image without holes, and else
    taken over `samples`. The noise's own mean is subtracted from y first.
    """
    problem = Problem.of(y, noise, representation or PowerSpectrum(), seed)
    observation, encoder, sampler = problem.observation, problem.encoder, problem.sampler
    zero = observation.tensor(-observation.offset / observation.scale) * (not encoder.ignores_mean)
    covariance = sampler.covariance and sampler.covariance.by_channel()
    if covariance is not None and not covariance.is_map and observation.good is None:
        # An image whose periodogram is the noise's spectrum.
        power = torch.ones_like(observation.pixels) if covariance.power is None else covariance.power
        bias = encoder.of(torch.fft.ifft2(power.sqrt(), norm="ortho").real * covariance.level + zero)
    else:
        bias, _ = problem.moments(zero - sampler.mean, samples, "bias")
    observed = encoder.of(sampler.observed - sampler.mean)
    return encoder.give_back({"power": observed["power"] - bias["power"]}, observation)["power"]
