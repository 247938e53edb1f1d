"""Events, turned into findings. A module adds its rules by being here; its docstring is "Title: subject"."""

import importlib
import pkgutil
from functools import cache

from avdecc_analyze.rules.rule import REGISTRY, Rule


@cache
def catalogue() -> dict[str, Rule]:
    """All rules by name, module by module."""
    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        importlib.import_module(module.name)
    return dict(sorted(REGISTRY.items(), key=lambda item: item[1].check.__module__))
