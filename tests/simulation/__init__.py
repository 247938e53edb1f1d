"""A simulated network that keeps to the specifications, so that any error or warning about it is a false one.

It was written from the specifications, apart from the product's machines, and shares only the encoder with them.
Clause numbers are those of Milan 1.0. Times are seconds.
"""
