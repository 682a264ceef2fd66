"""Patient-level discrete-event simulation for health economics.

    results = microsim.run(microsim.load("scenario.yaml"))
    results.summary

Names are imported when first used, so that the command line starts quickly.
`__init__.pyi` lists them.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in __all__ if name not in ("hazards", "__version__")]
