"""The depth-first traversal of a polar code's decoding tree, as a table of steps for a kernel.

A node covers `size` bits of u from `start`, and its left child covers the first half of them. Four
kinds of node are decoded without visiting their children, as in Sarkis, Giard, Vardy, Thibeault and
Gross, "Fast polar decoders: algorithm and implementation", 2014. The steps are:

    LEFT, RIGHT: Compute a child's LLRs, by the function that the literature calls f or g.
    RIGHT_LEFT: RIGHT, and then LEFT at the right child, in one pass.
    COMBINE: Form the node's codeword (partial sums), or soft output, from its children's.
    RATE_0, RATE_1: Decode a node whose bits are all frozen, or all unfrozen.
    REPETITION: Decode a node whose last bit is its only unfrozen one.
    SPC: Decode a single parity check: a node whose first bit is its only frozen one.
    PC_BIT: Like REPETITION, where that last bit is a parity-check (PC) bit of 5G.
    NORMALISE: Subtract each frame's least path metric from all its metrics.

The tables are for successive cancellation (`sc.py`), its list version (`scl.py`) and soft
cancellation (SCAN, `scan.py`). `layout.py` defines u and N. docs/glossary.md defines kernel.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.polar.layout import WORD_BITS, PolarLayout

Steps = NDArray[np.int64]

LEFT, RIGHT, RIGHT_LEFT, COMBINE, RATE_0, RATE_1, REPETITION, SPC, PC_BIT, NORMALISE = range(10)

# The list decoder tries its shortcut (see `list_steps`) on rate-1 nodes of at least this size.
_MIN_SHORTCUT = 4


class _DecodingTree:
    def __init__(self, layout: PolarLayout) -> None:
        self.length = layout.length
        self._counts = [0, *np.cumsum(~layout.frozen).tolist()]

    def unfrozen(self, start: int, size: int) -> int:
        """The number of unfrozen bits in a node."""
        return self._counts[start + size] - self._counts[start]

    def kind(self, start: int, size: int) -> int | None:
        """The step that decodes the node at once, or None if there is none."""
        unfrozen = self.unfrozen(start, size)
        if not unfrozen:
            return RATE_0
        if unfrozen == size:
            return RATE_1
        if unfrozen == 1 and self.unfrozen(start + size - 1, 1):
            return REPETITION
        return SPC if unfrozen == size - 1 and not self.unfrozen(start, 1) else None


def sc_steps(layout: PolarLayout) -> Steps:
    """The table for SC decoding, with the columns (step, start, size).

    The root's LEFT is omitted, since the kernel does it while it copies the input LLRs.
    """
    tree, steps = _DecodingTree(layout), list[tuple[int, int, int]]()

    def visit(start: int, size: int) -> None:
        if (kind := tree.kind(start, size)) is not None:
            steps.append((kind, start, size))
            return
        half = size // 2
        if tree.unfrozen(start, half):
            # RIGHT_LEFT works on whole words of 32 bits in each half of this node.
            if size >= 64 and steps and steps[-1][0] == RIGHT:
                steps[-1] = RIGHT_LEFT, *steps[-1][1:]
            elif size < tree.length:
                steps.append((LEFT, start, size))
            visit(start, half)
        if tree.unfrozen(start + half, half):
            steps.append((RIGHT, start, size))
            visit(start + half, half)
            steps.append((COMBINE, start, size))

    visit(0, tree.length)
    return np.array(steps, np.int64)


def list_steps(layout: PolarLayout, shortcuts: bool = True) -> Steps:
    """The table for list decoding: (step, start, size, log2 of size, constraints, operand).

    Here a RATE_1 step is a shortcut. If the best extensions of the list through the node are just
    the present paths with their hard decisions, the kernel takes those and skips the node's
    children. If `shortcuts` is false, there are no RATE_1 steps.

    `constraints` counts the frozen and PC bits after the node. Shortened bits do not count, since
    every path satisfies them. `operand` depends on the step:

        REPETITION: A bit mask of the parity checks that the unfrozen bit takes part in.
        PC_BIT: The mask of its own parity check.
        RATE_1: The index of the step to jump to if the shortcut is taken. Otherwise the node is
            decoded by the steps that follow.
        RIGHT: Whether all bits of the left child are frozen.
    """
    tree, steps = _DecodingTree(layout), list[list[int]]()
    constrained = layout.frozen.copy()
    constrained[layout.shortened] = False
    constrained[list(layout.checks)] = True
    later = (constrained.sum() - np.cumsum(constrained)).tolist()
    pc_masks = np.zeros(layout.length, np.int64)
    for check, (position, terms) in enumerate(layout.checks.items()):
        pc_masks[[position, *terms]] |= 1 << check

    def add(step: int, start: int, size: int, operand: int = 0) -> list[int]:
        steps.append([step, start, size, size.bit_length() - 1, later[start + size - 1], operand])
        return steps[-1]

    def visit(start: int, size: int) -> None:
        kind, last = tree.kind(start, size), start + size - 1
        if kind == RATE_0:
            add(RATE_0, start, size)
        elif kind == REPETITION or size == 1:
            add(PC_BIT if last in layout.checks else REPETITION, start, size, pc_masks[last])
        else:
            shortcut = None
            if shortcuts and kind == RATE_1 and size >= _MIN_SHORTCUT:
                has_checks = layout.checks and pc_masks[start : last + 1].any()
                shortcut = None if has_checks else add(RATE_1, start, size)
            half = size // 2
            # Before the first unfrozen bit there is only one path, so its metric does not matter.
            if tree.unfrozen(0, start + half):
                add(LEFT, start, size)
                visit(start, half)
            add(RIGHT, start, size, not tree.unfrozen(start, half))
            visit(start + half, half)
            add(COMBINE, start, size)
            if shortcut:
                shortcut[-1] = len(steps)
        if size == WORD_BITS:  # Once every 32 bits, before the metrics grow and lose precision.
            add(NORMALISE, start, size)

    visit(0, tree.length)
    return np.array(steps, np.int64)


def scan_steps(layout: PolarLayout) -> tuple[Steps, int]:
    """The table for SCAN, (step, start, size, parent, left, right), and the root's offset.

    The offsets point into the buffer `beliefs` of `scan.py`, and count its rows, each of which
    holds one bit's LLR for 16 frames. `parent`, `left` and `right` are the offsets at which the
    node and its two children keep their messages towards the channel. The buffer starts with N rows
    of zeros for rate-1 nodes, N rows of huge LLRs for rate-0 nodes, and 2 N rows that the left
    children reuse. After those, each right child has its own rows, since its messages are read
    again in the next iteration.
    """
    tree, steps = _DecodingTree(layout), []
    end = 4 * tree.length

    def allocate(start: int, size: int, persistent: bool) -> int:
        """The first row of a node's beliefs. A `persistent` node gets new rows at the end.

        The others share the rows from 2 N on, where a node of `size` bits starts at 2 N + size.
        """
        nonlocal end
        if (kind := tree.kind(start, size)) in (RATE_1, RATE_0):
            return 0 if kind == RATE_1 else tree.length
        end += size if persistent else 0
        return end - size if persistent else 2 * tree.length + size

    def visit(start: int, size: int, parent: int) -> None:
        if tree.kind(start, size) == RATE_1:
            steps.append((RATE_1, start, size, 0, 0, 0))
            return
        half = size // 2
        rows = parent, allocate(start, half, False), allocate(start + half, half, True)
        for step, first, child in ((LEFT, start, rows[1]), (RIGHT, start + half, rows[2])):
            if tree.unfrozen(first, half):
                steps.append((step, start, size, *rows))
                visit(first, half, child)
        steps.append((COMBINE, start, size, *rows))

    root = allocate(0, tree.length, False)
    visit(0, tree.length, root)
    return np.array(steps, np.int64), root
