"""Disconnected quark loops, Tr(Gamma A^-1), of the Wilson-clover operator.

The public API is the names in `__all__`. Every submodule is private and may change in any release.
"""

from lqcd_trace.errors import InputError, RunError, Stopped

__version__ = "0.1.0"
__all__ = ["InputError", "RunError", "Stopped", "__version__"]
