"""Finding the noise in an image: one file for each part of the model, and `fit` to put them together."""
