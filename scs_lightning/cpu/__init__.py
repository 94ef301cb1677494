"""What the tuned CPU kernels share: SIMD values, a strip FFT and a pool of threads."""
