"""What a kernel can do with an address. `numba_types` gives Numba the machine code for each."""

from kernels.arrays import Floats, Ints


def floats_at(address: int, length: int) -> Floats:
    """Returns the array of floats that lies at the address."""
    raise TypeError("only a compiled kernel can read an address")


def prefetch(address: int) -> None:
    """Ask the processor to bring this memory into its cache, without waiting for it."""


def call_code(address: int, words: Ints, floats: Floats, count: int) -> None:
    """Call the function at the address with the two arrays' addresses and the count."""
    raise TypeError("only a compiled kernel can call an address")
