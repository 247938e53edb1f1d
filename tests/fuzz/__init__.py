"""Fuzzers, run by hand: `python -m tests.fuzz TARGET DIRECTORY [--blind SECONDS | LIBFUZZER OPTIONS]`."""
