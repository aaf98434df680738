"""What the revisions of decoders, channels and receivers add to the hash of a point.

A revision is a version number. It is incremented when a change to the source makes a decoder, a
channel or a receiver compute something else. Revision 0 adds nothing.

docs/glossary.md defines hash, point, stream and the SAPIT link.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sapit_fec.fec.contract import Decoder
from sapit_fec.link.settings import Link
from sapit_fec.link.stream import link_streams
from sapit_fec.receivers.options import ReceiverOptions
from sapit_fec.receivers.registry import find_receiver


class DecoderRevisions(NamedTuple):
    """A decoder's revision when it runs once, inside a turbo loop, and on erased bits."""

    once: int
    in_loop: int
    erasures: int

    @classmethod
    def of(cls, decoder: Decoder, is_in_loop: bool = True) -> "DecoderRevisions":
        # `with_memory` gives the decoder that keeps its messages between turbo iterations.
        in_loop = decoder.with_memory() if is_in_loop else decoder
        return cls(decoder.revision, in_loop.revision, decoder.erasure_revision)


def link_revisions(link: Link, options: ReceiverOptions) -> dict[str, Any]:
    """As `sapit_revisions`, but build the link's decoders, for a caller that has none at hand."""
    streams = zip(("tx", "ris"), link_streams(link), strict=True)
    decoders = {name: DecoderRevisions.of(stream.decoder) for name, stream in streams if stream}
    return sapit_revisions(link, options, decoders)


def sapit_revisions(
    link: Link, options: ReceiverOptions, decoders: Mapping[str, DecoderRevisions]
) -> dict[str, Any]:
    """The hash entry for the revisions of the receiver and of each stream's decoder."""
    is_joint = options.decoding == "joint"  # The decoders then run inside the turbo loop.
    in_use = {stream: r.in_loop if is_joint else r.once for stream, r in decoders.items()}
    revision = getattr(find_receiver(options.receiver).load(), "revision", 0)
    return revision_entry(**in_use, receiver=revision(link) if callable(revision) else revision)


def revision_entry(**revisions: int) -> dict[str, Any]:
    """The hash entry for these revisions. It is empty if all are 0."""
    nonzero = {part: revision for part, revision in revisions.items() if revision}
    return {"revisions": nonzero} if nonzero else {}
