"""The A of y = A x + ε: a beam as the user describes it, its transfer function, and the convolution."""
