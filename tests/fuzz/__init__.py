"""Fuzzers, run by hand: `python -m tests.fuzz TARGET DIRECTORY [LIBFUZZER OPTIONS]`."""
