"""Forward error correction with a turbo receiver for RIS-aided MIMO links.

The names in ``__all__`` are the public interface; the modules behind them are private. Each name
is imported on first use, so that the command line starts without loading NumPy or numba.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_EXPORTS = {
    "errors": ["SapitError", "SapitWarning"],
    "fec.contract": ["Code", "Decoder", "DecoderOutput"],
    "fec.specs": ["load_code"],
    "link.settings": ["Link"],
    "receivers.options": ["ReceiverOptions"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
