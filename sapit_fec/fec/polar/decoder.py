"""The decoders of polar codes, as subclasses of `fec.contract.Decoder`.

They use successive cancellation (SC), SC list decoding (SCL) or soft cancellation (SCAN).

Rate recovery turns the LLRs of the n coded bits into `mother`, the LLRs (frames, N) of the mother
codeword x. The kernels decode those, and their extrinsic output is mapped back to the coded bits.

`layout.py` defines u, x, N and the payload. `scl.py` defines the unlisted mass, which is the
probability of the codewords outside the list, and the fields of its result `PathList`. `options.py`
explains the option `rest`. docs/glossary.md defines kernel and lane.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.base.errors import SapitError
from sapit_fec.fec.contract import Code, Decisions, Decoder, DecoderOutput, hard_decisions
from sapit_fec.fec.polar import marginals, sc, scan, scl, soft_output
from sapit_fec.fec.polar.arithmetic import INFINITE_METRIC
from sapit_fec.fec.polar.layout import Flags, PolarLayout, frozen_except
from sapit_fec.fec.polar.options import PolarOptions
from sapit_fec.fec.polar.readout import MessageReader, gather_lanes
from sapit_fec.fec.polar.schedule import Steps, list_steps, sc_steps, scan_steps
from sapit_fec.fec.rate_recovery import RateRecovery

MAX_LIST_BITS = 1 << 24
"""The limit on list size times mother length. A path takes 8 to 40 bytes for each bit."""
MAX_SCAN_LENGTH = 1 << 18

# A batch is decoded in slices of about this many paths times bits, which limits the memory.
_LIST_BITS_PER_CALL = 1 << 19


def polar_decoder(code: Code, layout: PolarLayout, options: PolarOptions) -> Decoder:
    """A decoder for any code whose codewords are those that `layout` describes.

    The layout is padded to the kernels' least mother length, 32.
    """
    kinds: dict[str, Any] = {"sc": _ScDecoder, "scl": _ListDecoder, "scan": _ScanDecoder}
    return kinds[options.rule](code, layout.padded(), options)


class _PolarDecoder(Decoder):
    def __init__(self, code: Code, layout: PolarLayout, options: PolarOptions) -> None:
        super().__init__(code)
        self.options, self._layout = options, layout
        self._reader = MessageReader(layout)
        self._recovery = RateRecovery(layout.sent, layout.shortened, layout.length, np.float32)
        self._prepare()

    @property
    def depends_on_batch(self) -> bool:
        """Whether the other frames of a call can change a frame's result.

        They can if frames share a SIMD vector in the list kernel. That kernel takes a shortcut (see
        `schedule.list_steps`) only if it is valid for all those frames, and a shortcut rounds
        differently. SC uses the list kernel only if the code has 5G's parity-check bits,
        `layout.checks`.
        """
        options = self.options
        if options.rule != "scl":
            return bool(self._layout.checks)
        return options.adaptive or scl.lanes_for(options.list_size) < scl.LANES

    def _prepare(self) -> None:
        # Only the list kernel handles parity-check bits, so SC then runs as a list of one.
        layout = self._layout
        self._sc_steps = None if layout.checks else sc_steps(layout)
        if layout.checks or self.options.rule == "scl":
            self._list_steps = list_steps(layout)

    def _crc_ok(self, passed: Flags) -> Flags | None:
        return passed if self._layout.crc else None

    def _sc_decode(self, mother: Llrs) -> tuple[Bits, Flags]:
        """The messages by successive cancellation, and whether each passes its CRC."""
        if self._sc_steps is None:
            words = scl.decode(mother, self._list_steps, 1).words
        else:
            words = sc.decode(mother, self._sc_steps)
        passed = self._reader.check_crc(words)[: len(mother)]
        return self._reader.messages(words, len(mother)), passed


class _ScDecoder(_PolarDecoder):
    soft = False

    def _decide(self, llr: Llrs) -> Decisions:
        bits, passed = self._sc_decode(self._recovery.recover(llr))
        return Decisions(bits, None, self._crc_ok(passed))

    def _decode(self, llr: Llrs) -> DecoderOutput:
        bits, _, passed = self._decide(llr)
        out = DecoderOutput.of_decisions(bits, self.code.n, crc_ok=passed)
        # In frames with erasures (LLRs of 0), a bit that SC had to guess gets an `info_llr` of 0.
        if (frames := np.flatnonzero(~llr.all(axis=1))).size:
            layout, mother = self._layout, self._recovery.recover(llr[frames])
            guessed, message = _guessed_bits(mother == 0, layout), layout.positions[: layout.k]
            if layout.systematic:
                # After any guess, only the message bits that were received are known.
                failed = guessed[:, -1]
                out.info_llr[frames[failed]] = np.sign(mother[failed][:, message])
            else:
                out.info_llr[frames] *= ~guessed[:, message]
        return out


def _guessed_bits(erased: Flags, layout: PolarLayout) -> Flags:
    """The bits of u that SC decides at or after its first guess, given the erased bits of x.

    With x = (v + w, w), a bit of v is erased if its bit in either half of x is erased, and a bit of
    w if both are.
    """
    nodes = erased[:, None, :]
    while nodes.shape[2] > 1:
        left, right = np.split(nodes, 2, axis=2)
        children = np.stack([left | right, left & right], axis=2)
        nodes = children.reshape(len(nodes), -1, left.shape[2])
    is_unfrozen = ~frozen_except(layout.length, layout.positions)
    return np.logical_or.accumulate(nodes[..., 0] & is_unfrozen, axis=1)


class _ListDecoder(_PolarDecoder):
    def _prepare(self) -> None:
        size, length = self.options.list_size, self._layout.length
        if size * length > MAX_LIST_BITS:
            raise SapitError(
                f"A list of {size:,} is too large for {self.code.name}: at the mother length "
                f"{length:,}, list_size is at most {MAX_LIST_BITS // length:,}."
            )
        super()._prepare()
        self._adaptive = self.options.adaptive and self._layout.crc is not None
        # The list sizes to try after SC. They are few, since each try may pass a wrong codeword.
        self._sizes = [*(short for short in (4, 32, 256) if 4 * short <= size), size]

    def _decide(self, llr: Llrs) -> Decisions:
        mother = self._recovery.recover(llr)
        if self._adaptive:
            bits, passed, _ = self._adaptive_decode(mother)
        else:
            bits, passed = self._list_decode(mother, self.options.list_size, soft=False)
        return Decisions(bits, None, self._crc_ok(passed))

    def _decode(self, llr: Llrs) -> DecoderOutput:
        mother, longest = self._recovery.recover(llr), self.options.list_size
        if self._adaptive:
            bits, passed, easy = self._adaptive_decode(mother)
            # A frame is easy if SC passed its CRC and a list of one finds the same message.
            # That list then gives its soft output, and the other frames take the full list.
            single, _, *soft = self._list_decode(mother[easy], 1, soft=True)
            info_llr, extrinsic = np.empty(bits.shape, np.float32), np.empty_like(mother)
            info_llr[easy], extrinsic[easy] = soft
            easy[easy] = (single == bits[easy]).all(axis=1)  # Clears those whose messages differ.
            _, _, *soft = self._list_decode(mother[~easy], longest, soft=True)
            info_llr[~easy], extrinsic[~easy] = soft
        else:
            bits, passed, info_llr, extrinsic = self._list_decode(mother, longest, soft=True)
        extrinsic = self._recovery.extrinsic(extrinsic, mother, llr)
        return DecoderOutput(bits, info_llr, extrinsic, crc_ok=self._crc_ok(passed))

    def _adaptive_decode(self, mother: Llrs) -> tuple[Bits, Flags, Flags]:
        """Try SC and then ever longer lists, until a frame passes its CRC (Li, Shen and Tse, 2012).

        Returns the messages, their CRC results, and which frames passed after SC alone.
        """
        bits, passed = self._sc_decode(mother)
        easy = passed.copy()
        for size in self._sizes:
            if (failed := np.flatnonzero(~passed)).size:
                bits[failed], passed[failed] = self._list_decode(mother[failed], size, soft=False)
        return bits, passed, easy

    def _list_decode(self, mother: Llrs, size: int, soft: bool) -> tuple[Any, ...]:
        """The messages and CRC results; if `soft`, also `info_llr` and the extrinsic LLRs of x."""
        step = max(_LIST_BITS_PER_CALL // (scl.lanes_for(size) * self._layout.length), 1)
        if len(mother) > step:
            slices = np.split(mother, range(step, len(mother), step))
            results = [self._list_decode(part, size, soft) for part in slices]
            return tuple(np.concatenate(arrays) for arrays in zip(*results, strict=True))
        layout, steps, output, split_count = self._layout, self._list_steps, scl.LIST_ONLY, 0
        if soft:
            output = scl.WITH_UNLISTED if self.options.rest == "input" else scl.WITH_MARGINALS
        if output == scl.WITH_MARGINALS and not layout.systematic:
            # The LLRs of u then need a record of the list's split at each payload bit.
            steps, split_count = self._steps_without_shortcuts, len(layout.positions)
        found = scl.decode(mother, steps, size, output, split_count)
        # The CRC check turns x into u in place, and soft output needs both.
        words = found.words.copy() if soft and not layout.systematic else found.words
        valid = self._reader.check_crc(words)[: found.metrics.size].reshape(found.metrics.shape)
        valid &= found.metrics < soft_output.MAX_METRIC
        metrics = np.where(valid, found.metrics, np.float32(INFINITE_METRIC))
        passed = np.asarray(valid.any(axis=1))
        # Take the best path that passes the CRC or, if none does, the best of all.
        best = np.where(passed, metrics.argmin(axis=1), found.metrics.argmin(axis=1))
        lanes = best + np.arange(0, metrics.size, metrics.shape[1])
        bits = self._reader.messages(gather_lanes(words, lanes), len(mother))
        if not soft:
            return bits, passed
        # Each CRC bit is one more constraint, which halves the unlisted mass.
        unlisted = found.unlisted + np.float32(layout.crc_length * math.log(2))
        with_crc = found._replace(metrics=metrics, unlisted=unlisted)
        if output == scl.WITH_MARGINALS and not passed.all():
            extrinsic = soft_output.extrinsic_with_failures(with_crc, found, passed, mother)
        else:
            extrinsic = soft_output.list_extrinsic(with_crc, mother)
        positions = layout.positions[: layout.k]
        if layout.systematic:
            return bits, passed, soft_output.posterior(extrinsic, mother, positions), extrinsic
        # `masses` divides the unlisted mass between each bit's values. The kernel's are for x, and
        # those for u are computed from `history`, the record of the splits.
        masses = found.masses
        if split_count:
            in_order = np.sort(layout.positions)
            masses = marginals.u_masses(found.history, metrics.shape[1], in_order, layout.length)
        u_llr = soft_output.list_extrinsic(with_crc._replace(words=words, masses=masses), None)
        return bits, passed, u_llr.take(positions, axis=1), extrinsic

    @cached_property
    def _steps_without_shortcuts(self) -> Steps:
        return list_steps(self._layout, shortcuts=False)


class _ScanDecoder(_PolarDecoder):
    def _prepare(self) -> None:
        if self._layout.length > MAX_SCAN_LENGTH:
            raise SapitError(
                f"The rule scan takes mother codes of up to {MAX_SCAN_LENGTH:,} bits, and "
                f"{self.code.name} has {self._layout.length:,}. Use sc or scl."
            )
        self._steps, self._root = scan_steps(self._layout)

    def _decode(self, llr: Llrs) -> DecoderOutput:
        layout, options, mother = self._layout, self.options, self._recovery.recover(llr)
        found = scan.decode(mother, self._steps, self._root, options.iterations, options.early_stop)
        if layout.systematic:
            payload = soft_output.posterior(found.extrinsic, mother, layout.positions)
        else:
            payload = found.u_llr.take(layout.positions, axis=1)
        bits, passed = hard_decisions(payload), None
        if layout.crc:
            passed = layout.crc.holds(layout.masked(bits))  # `masked` removes any mask on the CRC.
        return DecoderOutput(
            np.ascontiguousarray(bits[:, : layout.k]),
            np.ascontiguousarray(payload[:, : layout.k]),
            self._recovery.extrinsic(found.extrinsic, mother, llr),
            found.converged,
            found.iterations,
            passed,
        )
