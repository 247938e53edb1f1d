"""The report as one HTML page that needs nothing else."""

from avdecc_analyze.report.html.page import write
from avdecc_analyze.report.html.recorder import Recorder

__all__ = ["Recorder", "write"]
