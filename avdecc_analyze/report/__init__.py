"""Findings, written for people and for programs: terminal, CSV, JSON, JUnit, pcapng comments and DataFrames."""
