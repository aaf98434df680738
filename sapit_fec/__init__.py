"""Forward error correction with a turbo receiver for RIS-aided MIMO links.

The names in ``__all__`` are the public interface; the modules behind them are private. Each name
is imported on first use, so that the command line starts without loading NumPy or numba.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_EXPORTS = {
    "base.errors": ["SapitError", "SapitWarning"],
    "base.settings": ["setting"],
    "fec.contract": ["Code", "Decoder", "DecoderOutput"],
    "fec.loading.specs": ["load_code"],
    "fec.check": ["check_code"],
    "fec.loading.files.write": ["save_code"],
    "fec.conv.code": ["ConvolutionalCode"],
    "fec.ldpc.code": ["LdpcCode"],
    "fec.turbo.code": ["TurboCode"],
    "fec.crc.check": ["Crc"],
    "fec.algebraic.bch": ["BchCode"],
    "fec.algebraic.reed_solomon": ["ReedSolomonCode"],
    "fec.linear.code": ["LinearCode"],
    "fec.concatenated.product": ["ProductCode"],
    "fec.concatenated.serial": ["ConcatenatedCode"],
    "fec.standards.allocation": ["nr_tb_size"],
    "fec.interleavers": ["Interleaver"],
    "link.channels.llrs": ["channel_llrs"],
    "link.settings": ["Link"],
    "link.constellation": ["Constellation", "load_constellation"],
    "link.stream": ["Stream", "link_streams"],
    "link.block": ["Block", "send_block"],
    "link.channels.contract": ["BitChannel"],
    "link.channels.check": ["check_detector"],
    "receivers.contract": ["Detector"],
    "receivers.problem": ["Problem"],
    "receivers.soft_stream": ["SoftStream"],
    "receivers.options": ["ReceiverOptions"],
    "receivers.receive": ["receive"],
    "receivers.turbo": ["Reception"],
    "analysis.scalar.bounds": ["bound_threshold", "capacity", "fer_bound"],
    "analysis.exit.curve": ["exit_curve"],
    "analysis.exit.link_chart": ["detector_transfer", "exit_chart"],
    "analysis.exit.ensemble": ["LdpcEnsemble"],
    "analysis.exit.loop_chart": ["bicm_chart", "turbo_chart"],
    "analysis.exit.channel_chart": ["channel_chart"],
    "analysis.exit.detector": ["channel_transfer"],
    "analysis.exit.protograph": ["protograph_chart"],
    "analysis.exit.transfer": ["decoder_transfer", "demapper_transfer"],
    "analysis.exit.soft_block": ["measure_transfer"],
    "analysis.detector.options": ["Measurement"],
    "analysis.scalar.information": ["j_function", "j_inverse", "mutual_information"],
    "analysis.evolution.state": ["power_for_ber", "state_evolution"],
    "analysis.evolution.trace": ["simulate_trace"],
    "analysis.evolution.rates": ["achievable_rates", "power_for_rates"],
    "analysis.design.pair": ["design_codes"],
    "analysis.design.single": ["design_code"],
    "experiments.store.designs": ["save_design"],
    "experiments.describe.experiment": ["Experiment"],
    "experiments.describe.experiment_file": ["load_experiment"],
    "experiments.run.runner": ["run_experiment"],
    "experiments.store.results": ["Result"],
    "experiments.store.reading": ["read_results"],
    "experiments.store.export": ["export_results"],
    "plots.error_rates": ["draw_results", "plot_results"],
    "plots.transfer": ["export_transfer", "plot_transfer"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
