import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scs_lightning.cpu import fft
from scs_lightning.cpu.compiling import LANES, kernel
from scs_lightning.cpu.sizes import fast_length

pytestmark = pytest.mark.slow

transform = kernel(fft.transform)


@given(st.integers(1, 900), st.booleans())
def test_strip_fft_is_numpys(least, inverse):
    length = fast_length(least)
    values = np.random.default_rng(least).standard_normal((length, 2, LANES)).astype(np.float32)
    strip = np.empty_like(values)
    strip[fft.places(length, inverse) // (2 * LANES)] = values
    transform(
        strip.reshape(-1), 0, length, fft.twiddles(length), fft.digit_reversal(length), values.flatten()
    )
    signal = values[:, 0] + 1j * values[:, 1]
    expected = np.fft.ifft(signal, axis=0) * length if inverse else np.fft.fft(signal, axis=0)
    np.testing.assert_allclose(strip[:, 0] + 1j * strip[:, 1], expected, atol=1e-5 * length**0.5)
