"""The Tanner graph of a parity-check matrix, with its circulants and its mappings onto lanes.

`bp_mapping` explains the intra-frame and inter-frame mappings onto the lanes of SIMD vectors.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from sapit_fec.fec.ldpc import bp_mapping
from sapit_fec.fec.ldpc.bp_circulants import Circulants, dvb_circulants, qc_circulants


# A user's subclass of `LdpcCode` is hashed with all that it holds, to identify its saved results.
# So do not rename this class, its attributes, or `Mapping` and `Schedule` in `bp_mapping`.
class TannerGraph:
    """The graph of H, which caches the tables that all decoders of a code share.

    Args:
        matrix: H, dense or sparse.
        lifting: The lifting size Z, if every Z x Z block of H is a sum of circulants.
    """

    def __init__(self, matrix: Any, lifting: int = 1) -> None:
        self._matrix = sparse.csr_array(matrix, dtype=np.int8, copy=True)
        self._matrix.eliminate_zeros()
        self._matrix.sum_duplicates()
        self.rows, self.columns = map(int, self._matrix.shape)
        self.edges = int(self._matrix.nnz)
        self.lifting = lifting
        assert self.rows % lifting == self.columns % lifting == 0
        self._mappings: dict[tuple[int, bool], bp_mapping.Mapping] = {}
        self._vectors: dict[int, int] = {}

    @cached_property
    def max_check_degree(self) -> int:
        return int(np.diff(self._matrix.indptr).max(initial=0))

    @cached_property
    def circulants(self) -> Circulants | None:
        """The circulants of H, if it is quasi-cyclic or built like the matrices of DVB-S2."""
        if self.lifting > 1:
            return qc_circulants(self._matrix, self.lifting)
        return dvb_circulants(self._matrix)

    @property
    def is_reordered(self) -> bool:
        """Whether the decoder takes the checks in another order than the rows of H."""
        return self.circulants is not None and self.circulants.is_reordered

    def intra_frame_vectors(self, lanes: int) -> int:
        """How many vectors of edges one frame takes in the intra-frame mapping."""
        assert self.circulants is not None
        if lanes not in self._vectors:
            # For each circulant, how many rows of its layer (block row) share one vector.
            heights = bp_mapping.rows_per_vector(self.circulants, lanes)[self.circulants.layers]
            self._vectors[lanes] = int((-(-self.circulants.size // heights)).sum())
        return self._vectors[lanes]

    def mapping(self, lanes: int, intra_frame: bool) -> bp_mapping.Mapping:
        """The intra-frame or inter-frame mapping onto vectors of so many lanes."""
        key = lanes, intra_frame
        if key not in self._mappings:
            if intra_frame:
                assert self.circulants is not None
                self._mappings[key] = bp_mapping.intra_frame_mapping(self.circulants, lanes)
            else:
                self._mappings[key] = bp_mapping.inter_frame_mapping(self._matrix, lanes)
        return self._mappings[key]
