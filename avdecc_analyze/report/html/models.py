"""The entity models: the trees that `entities` prints, as far as the page has room."""

from avdecc_analyze.report.data.entities import describe_entity
from avdecc_analyze.report.html.capture import CaptureView
from avdecc_analyze.report.terminal.entity_tree import tree
from avdecc_analyze.report.terminal.text import Branch

MAX_LINES = 20_000
MAX_MODELS = 300


class Models:
    """Entities come worst first. One whose tree no longer fits ends the list."""

    def __init__(self, view: CaptureView) -> None:
        self.shown: list[Branch] = []
        room = view.share(MAX_LINES)
        entities = sorted(view.entities, key=lambda each: each.entity.entity_id is None)
        for member in entities[: view.share(MAX_MODELS)]:
            branch = tree(describe_entity(member.entity, view.survey, view.capture.capture), verbose=False)
            room -= _lines(branch)
            if room < 0:
                break
            self.shown.append(branch)
        self.left_out = len(view.entities) - len(self.shown)


def _lines(branch: Branch) -> int:
    return 1 + len(branch.notes) + sum(map(_lines, branch.children))
