"""The analyzer for Python programs and notebooks. The public names are those of `avdecc_analyze.__all__`."""
