"""Findings, written for people and for programs: terminal, CSV, JSON, JUnit, HTML and pcapng comments."""
