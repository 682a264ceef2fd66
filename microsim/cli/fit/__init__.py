"""The `fit` commands. --help lists them in this order."""

import importlib

for _module in ("survival", "transitions", "partitioned", "panel"):
    importlib.import_module(f"{__name__}.{_module}")
