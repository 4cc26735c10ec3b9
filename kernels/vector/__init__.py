"""Machinery: turns a function of one member into a kernel over vectors of members. Nothing actuarial."""
