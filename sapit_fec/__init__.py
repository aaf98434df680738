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
    "fec.check": ["check_code"],
    "fec.files.write": ["save_code"],
    "fec.conv.code": ["ConvolutionalCode"],
    "fec.ldpc.code": ["LdpcCode"],
    "fec.turbo": ["TurboCode"],
    "fec.interleavers": ["Interleaver"],
    "link.settings": ["Link"],
    "link.constellation": ["Constellation", "load_constellation"],
    "link.stream": ["Stream", "link_streams"],
    "link.block": ["Block", "send_block"],
    "receivers.options": ["ReceiverOptions"],
    "receivers.receive": ["receive"],
    "receivers.turbo": ["Reception"],
    "analysis.exit": ["exit_curve"],
    "analysis.chart": ["detector_transfer", "exit_chart"],
    "analysis.ensemble": ["LdpcEnsemble"],
    "analysis.information": ["j_function", "j_inverse", "mutual_information"],
    "analysis.evolution": ["power_for_ber", "state_evolution"],
    "analysis.trace": ["simulate_trace"],
    "analysis.rates": ["achievable_rates", "power_for_rates"],
    "analysis.design": ["design_codes"],
    "experiments.design_files": ["save_design"],
    "experiments.description": ["Experiment"],
    "experiments.experiment_file": ["load_experiment"],
    "experiments.runner": ["run_experiment"],
    "experiments.results": ["Result"],
    "experiments.result_files": ["read_results"],
    "experiments.plots": ["draw_results", "plot_results"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
