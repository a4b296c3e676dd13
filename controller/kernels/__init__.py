"""What compiled kernels are built from: array types, the compiler and its cache, and SIMD lanes."""
