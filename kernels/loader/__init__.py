"""Compiles kernels, and keeps their machine code. Nothing actuarial."""
