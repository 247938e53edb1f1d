"""Writes the files that follow from the code: python -m docs.generate"""
