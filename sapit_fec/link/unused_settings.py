"""Which settings of a SAPIT link have no effect, given its other settings.

docs/link.md describes the link and its settings. docs/glossary.md defines channel file.
"""

from collections.abc import Collection
from typing import Any

from sapit_fec.base.unused import Unused

_PATH_LOSS = "reference_gain_db", "ris_exponent", "direct_exponent"
_POSITIONS = "tx_position", "rx_position", "ris_position"
_SURFACE = "ris_spacing", "ris_position", "ris_exponent"


def unused_settings(link: Any, given: Collection[str], *, stores_direct: bool) -> list[Unused]:
    """When each setting of a `Link` is unused. `stores_direct` is False if its file has no H.

    An `Unused` holds names of settings, whether they are unused, and the end of the warning "NAME
    has no effect ...".
    """
    scheme, is_stored = link.scheme, link.channel_file is not None
    has_ris, has_snr = scheme != "no-ris", "snr_db" in given
    # With both paths, the path losses still decide how the power is divided between them.
    is_gain_irrelevant = has_snr and not (has_ris and link.direct)
    # As in "noise_dbm has no effect with snr_db, except on ...".
    only_power = "with snr_db, except on the transmit power that reaches this SNR"

    def only_under(names: Collection[str], *schemes: str) -> Unused:
        reason = f"under the scheme {scheme}; it belongs to {' or '.join(schemes)}"
        return Unused(names, scheme not in schemes, reason)

    return [
        only_under(["water_filling", "phase_levels"], "beamforming"),
        only_under(["pilots", "ris_code"], "sapit"),
        only_under(["ris_mod"], "random-phase", "sapit"),
        only_under(_SURFACE, "beamforming", "random-phase", "sapit"),
        Unused(["ris_elements"], not has_ris and not is_stored, "under the scheme no-ris"),
        Unused(["water_filling"], link.tx_antennas == 1, "with one Tx antenna"),
        Unused(
            [*_PATH_LOSS, *_POSITIONS], is_stored, "with a channel file, which holds the path loss"
        ),
        Unused(["correlation"], is_stored, "with a channel file, which fixes the channel"),
        Unused(
            ["correlation"],
            # `ris_spacing` replaces `correlation` at the RIS, which leaves only the Rx antennas.
            link.rx_antennas == 1 and (not has_ris or link.ris_spacing is not None),
            "with one Rx antenna, since it applies only to the receiver on this link",
        ),
        Unused(["channel_names"], not is_stored, "without a channel file"),
        Unused(["direct"], not stores_direct, "with a channel file that holds no direct link"),
        Unused(["direct_exponent"], not link.direct, "without a direct link"),
        Unused(["noise_dbm"], has_snr, only_power),
        Unused(_PATH_LOSS, is_gain_irrelevant, only_power),
        # The positions also set the angles of a line of sight.
        Unused(_POSITIONS, is_gain_irrelevant and link.rician_db is None, only_power),
        Unused(["power_dbm"], has_snr, "with snr_db, which sets the power. Give one of the two"),
    ]
