"""Generated signals and noises whose truth is known. The examples and the benchmarks use them too."""
