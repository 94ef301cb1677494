"""Wiener's filter is the best restorer of a Gaussian field, so a picture leans to it as far as it is one."""

import numpy as np
import torch
from torch import Tensor

from ..fields.arrays import squared
from .modes import Modes, PlaneSpectra

# The picture moves 1/(1 + 12 κ²) of the way to Wiener's, for an excess kurtosis κ. Tuned on generated fields.
_PER_KURTOSIS = 12.0
# How far the restorer's picture strays from Wiener's, as a share of that filter's error: as it was measured.
_ON_A_GAUSSIAN_FIELD, _ON_A_PHOTOGRAPH = 0.125, 0.185
_LEEWAY = (0.5, 0.75), (2.3, 1.0)  # at the picture's excess kurtosis, the factor on those shares
# Of the signal's power: a good picture has less, one with a leak more; set on generated Q and U.
_KEPT = 0.8, 1.1
_DROWNED = 0.03  # the signal's share of a mode's power; tuned for PSNR under strong noise


def lean_to_wiener(picture: Tensor, modes: Modes) -> Tensor:
    spectra = zip(modes.transform(picture), modes.planes, strict=True)
    return picture + modes.inverse(torch.stack([_move(own, plane, modes) for own, plane in spectra]))


def without_chance_modes(pilot: Tensor, modes: Modes) -> Tensor:
    """Where noise drowns the signal, x̂ keeps the noise's strongest modes, and patches would copy them."""
    shares = torch.stack([plane.wiener for plane in modes.planes])
    drowned = (1 - shares) * _DROWNED / (shares + _DROWNED)
    drowned[:, 0, 0] = 0
    return pilot - modes.inverse(modes.transform(pilot) * drowned)


def with_observed_mean(picture: Tensor, modes: Modes) -> Tensor:
    """As far as the two means differ by more than the noise: with few counts, a restorer loses flux."""
    spectra = modes.transform(picture)
    moves = torch.zeros_like(spectra)
    for move, own, plane in zip(moves, spectra, modes.planes, strict=True):
        gap = float((plane.observed[0, 0] - own[0, 0]).real)
        move[0, 0] = gap * max(0, 1 - plane.mean_noise / (gap**2 + 1e-30))
    return picture + modes.inverse(moves)


def without_leak(picture: Tensor, modes: Modes) -> Tensor:
    """Errors in Q and U fall on E and B alike. Where they swamp the weaker, Wiener's filter serves it."""
    if not modes.sign_of_u:
        return picture
    moves = []
    for own, plane in zip(modes.transform(picture), modes.planes, strict=True):
        noise = modes.bins.at_modes(plane.noise)
        weights = plane.wiener * (1 - plane.wiener).square() * plane.is_smooth / noise
        kept = float(modes.bins.average(weights * squared(own)))
        true = float(modes.bins.average(weights * (squared(plane.observed) - noise)))
        share = float(np.interp(kept, (_KEPT[0] * abs(true), _KEPT[1] * abs(true) + 1e-30), (0, 1)))
        moves.append(share * _to_wiener(own, plane))
    moves[:-2] = map(torch.zeros_like, moves[:-2])  # an intensity has no leak
    return picture + modes.inverse(torch.stack(moves))


def _to_wiener(picture: Tensor, plane: PlaneSpectra) -> Tensor:
    move = (plane.wiener * plane.observed - picture) * plane.is_smooth
    move[0, 0] = 0
    return move


def _move(picture: Tensor, plane: PlaneSpectra, modes: Modes) -> Tensor:
    move = _to_wiener(picture, plane)
    # A restorer that strays further has found what a smooth spectrum cannot hold, such as a tone.
    strayed = float(modes.bins.average(squared(move))) / (modes.wiener_error(plane) + 1e-30)
    # What counts is the field at the scales where signal and noise are alike.
    contested = plane.wiener * (1 - plane.wiener) * plane.is_smooth
    observed, restored = (modes.kurtosis(contested * each) for each in (plane.observed, picture))
    # On a steep spectrum patches stray further for no gain, and what they find is itself nearly Gaussian.
    strayed /= np.interp(restored, *_LEEWAY)
    share = np.interp(strayed, (_ON_A_GAUSSIAN_FIELD, _ON_A_PHOTOGRAPH), (1, 0))
    return move * float(share / (1 + _PER_KURTOSIS * observed**2))
