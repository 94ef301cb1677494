"""HEALPix skies."""
