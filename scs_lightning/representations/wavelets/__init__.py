"""The wavelet analysis that WPH and the scattering covariance share."""
