"""Exact decoding of short tail-biting frames.

A tail-biting codeword is a path that starts and ends in the same state, which the receiver does not
know (Ma and Wolf, "On tail biting convolutional codes", 1986). The paths that start and end in one
given state form a subtrellis, which the ordinary algorithms can decode. Each pair of a frame and a
state takes a lane.

docs/glossary.md defines frame, batch, lane and rule.
"""

import numpy as np

from sapit_fec.base.arrays import Bits, Llrs
from sapit_fec.fec.contract import LLR_LIMIT
from sapit_fec.fec.conv.arithmetic import arithmetic_for
from sapit_fec.fec.conv.engine import States, TrellisEngine
from sapit_fec.fec.conv.lane_layout import Indices
from sapit_fec.fec.conv.recursions import ANY_STATE
from sapit_fec.fec.conv.trellis import Trellis

# A batch is decoded in slices, so that an array with an axis of states has about this many values.
_SLICE_VALUES = 1 << 20


def tail_biting_viterbi(trellis: Trellis, llr: Llrs) -> Bits:
    """The maximum-likelihood messages (frames, k) for unpunctured LLRs (frames, k * outputs).

    A first Viterbi pass may start in any state. Its final metric in state s is therefore an upper
    bound on the best path of subtrellis s. If its best path is tail-biting, that is the answer.
    Otherwise the subtrellises of that path's end and start states are decoded, and then all whose
    bound exceeds the best metric so far. The bound is that of Shankar et al., "Efficient convergent
    maximum likelihood decoding on tail-biting trellises", arXiv cs/0601023, 2006.
    """
    engine = _engine(trellis, "viterbi", llr)
    first_pass = engine.viterbi(llr, ANY_STATE, ANY_STATE)
    bits, bounds, starts = first_pass.bits, first_pass.end_metrics, first_pass.start_states
    ends = bounds.argmax(axis=1)
    unsolved = np.flatnonzero(starts != ends)
    best = np.full(len(llr), np.inf, np.float32)  # No bound exceeds that of a solved frame.
    best[unsolved] = -np.inf

    def try_subtrellises(frames: Indices, states: States) -> None:
        tried = engine.viterbi(llr, states, states, frames)
        metric = tried.end_metrics[np.arange(len(frames)), states]
        np.maximum.at(best, frames, metric)
        wins = metric == best[frames]
        bits[frames[wins]], bounds[frames, states] = tried.bits[wins], -np.inf

    try_subtrellises(np.repeat(unsolved, 2), np.stack([ends, starts], axis=1)[unsolved].ravel())
    frames, states = np.divmod(np.flatnonzero(bounds > best[:, None]), trellis.states)
    size = max(1, _SLICE_VALUES // trellis.states)
    for first in range(0, len(frames), size):
        try_subtrellises(frames[first : first + size], states[first : first + size])
    return bits


def tail_biting_bcjr(trellis: Trellis, rule: str, llr: Llrs, *, soft: bool) -> tuple[Llrs, Llrs]:
    """Run BCJR on every subtrellis, and average the results by the likelihood of each.

    Returns the posterior LLRs of the information bits (frames, k), and the extrinsic LLRs of the
    coded bits, shaped like `llr`. Without `soft`, the latter have no columns.
    """
    # Here an extrinsic LLR is a posterior minus the input, which fails if the posterior saturates.
    # That of "map" does, as it computes with probabilities.
    engine = _engine(trellis, "log-map" if soft and rule == "map" else rule, llr)
    count = -(-llr.size * trellis.states // _SLICE_VALUES)
    parts = np.array_split(llr, max(1, min(count, len(llr))))
    info, extrinsic = zip(*(_bcjr_slice(engine, rule, part, soft) for part in parts), strict=True)
    return np.concatenate(info), np.concatenate(extrinsic)


def _engine(trellis: Trellis, rule: str, llr: Llrs) -> TrellisEngine:
    """An engine that also finds the likelihood of each end state.

    Such an engine never cuts frames into windows, so the convergence depth is not needed.
    """
    k = llr.shape[1] // trellis.outputs
    return TrellisEngine(trellis, arithmetic_for(rule), k, depth=0, likelihoods=True)


def _bcjr_slice(engine: TrellisEngine, rule: str, llr: Llrs, soft: bool) -> tuple[Llrs, Llrs]:
    shape = len(llr), engine.trellis.states
    frames, states = np.divmod(np.arange(shape[0] * shape[1], dtype=np.int64), shape[1])
    out = engine.bcjr(llr, states, states, frames, info=True, extrinsic=soft)
    log_weight = out.end_metrics[np.arange(len(frames)), states].reshape(*shape, 1)
    info = _mixture_llr(rule, log_weight, out.info.reshape(*shape, out.info.shape[1]))
    if not soft:
        return info, llr[:, :0]
    prior = np.clip(llr, -LLR_LIMIT, LLR_LIMIT)
    posterior = out.extrinsic.reshape(*shape, llr.shape[1]) + prior[:, None]
    return info, _mixture_llr(rule, log_weight, posterior) - prior


def _mixture_llr(rule: str, log_weight: Llrs, llr: Llrs) -> Llrs:
    """ln(sum_s w_s P(0 | s) / sum_s w_s P(1 | s)) for each bit, (frames, bits).

    `log_weight` is ln w_s, (frames, states, 1), and `llr` is the bit's LLR L within subtrellis s,
    (frames, states, bits). So ln P(0 | s) = min(L, 0) - ln(1 + e^-|L|), and likewise for 1 with -L.
    Max-log drops the last term, and takes the maximum in place of each sum.
    """
    if rule != "max-log":  # Exponents are limited to -80, so that float32 does not underflow.
        log_weight = log_weight - np.log1p(np.exp(-np.minimum(np.abs(llr), 80)))
    terms = log_weight + np.minimum(np.stack([llr, -llr]), 0)
    total = terms.max(axis=2)
    if rule != "max-log":
        total += np.log(np.exp(np.maximum(terms - total[:, :, None], -80)).sum(axis=2))
    return total[0] - total[1]
