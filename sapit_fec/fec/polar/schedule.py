"""The walk through a code's tree, as a table of steps that a kernel follows.

A node covers `size` bits of u from `start`. Its left child is the first half. Nodes whose bits are
all frozen, all free, free in the last place only, or frozen in the first only, are decoded whole.
"""

import numpy as np
from numpy.typing import NDArray

from sapit_fec.fec.polar.layout import WORD_BITS, Layout

Steps = NDArray[np.int64]

LEFT, RIGHT, RIGHT_LEFT, UP, FROZEN, FREE, REPETITION, PARITY, CHECK_BIT, LEVEL = range(10)

_SMALLEST_SHORTCUT = 4


class _Tree:
    def __init__(self, layout: Layout) -> None:
        self.length = layout.length
        self._free = [0, *np.cumsum(~layout.frozen).tolist()]

    def free(self, start: int, size: int) -> int:
        return self._free[start + size] - self._free[start]

    def kind(self, start: int, size: int) -> int | None:
        free = self.free(start, size)
        if not free:
            return FROZEN
        if free == size:
            return FREE
        if free == 1 and self.free(start + size - 1, 1):
            return REPETITION
        return PARITY if free == size - 1 and not self.free(start, 1) else None


def sc_steps(layout: Layout) -> Steps:
    """Rows of (step, start, size). The root's LEFT is part of reading the frames."""
    tree, steps = _Tree(layout), list[tuple[int, int, int]]()

    def visit(start: int, size: int) -> None:
        if (kind := tree.kind(start, size)) is not None:
            steps.append((kind, start, size))
            return
        half = size // 2
        if tree.free(start, half):
            if size >= 64 and steps and steps[-1][0] == RIGHT:
                steps[-1] = RIGHT_LEFT, *steps[-1][1:]
            elif size < tree.length:
                steps.append((LEFT, start, size))
            visit(start, half)
        if tree.free(start + half, half):
            steps.append((RIGHT, start, size))
            visit(start + half, half)
            steps.append((UP, start, size))

    visit(0, tree.length)
    return np.array(steps, np.int64)


def list_steps(layout: Layout, shortcuts: bool = True) -> Steps:
    """Rows of (step, start, size, log2 of size, constraints, detail).

    `constraints` counts the frozen and parity-check bits after the node, but not the shortened
    ones, which hold by themselves. `detail` is, for a free bit, the parity checks that it enters;
    for a check bit, its own check; for FREE, the row to go on from if no path needs to split; for
    RIGHT, whether the left child is all frozen.
    """
    tree, steps = _Tree(layout), list[list[int]]()
    binding = layout.frozen.copy()
    binding[layout.shortened] = False
    binding[list(layout.checks)] = True
    later = (binding.sum() - np.cumsum(binding)).tolist()
    enters = np.zeros(layout.length, np.int64)
    for check, (position, terms) in enumerate(layout.checks.items()):
        enters[[position, *terms]] |= 1 << check

    def add(step: int, start: int, size: int, detail: int = 0) -> list[int]:
        steps.append([step, start, size, size.bit_length() - 1, later[start + size - 1], detail])
        return steps[-1]

    def visit(start: int, size: int) -> None:
        kind, last = tree.kind(start, size), start + size - 1
        if kind == FROZEN:
            add(FROZEN, start, size)
        elif kind == REPETITION or size == 1:
            add(CHECK_BIT if last in layout.checks else REPETITION, start, size, enters[last])
        else:
            plain = kind == FREE and not (layout.checks and enters[start : last + 1].any())
            shortcut = (
                add(FREE, start, size)
                if plain and shortcuts and size >= _SMALLEST_SHORTCUT
                else [0]
            )
            half = size // 2
            # Until the first free bit there is one path, whose cost does not matter.
            if tree.free(0, start + half):
                add(LEFT, start, size)
                visit(start, half)
            add(RIGHT, start, size, not tree.free(start, half))
            visit(start + half, half)
            add(UP, start, size)
            shortcut[-1] = len(steps)
        if size == WORD_BITS:
            add(LEVEL, start, size)

    visit(0, tree.length)
    return np.array(steps, np.int64)


def scan_steps(layout: Layout) -> tuple[Steps, int]:
    """Rows of (step, start, size, own, left, right), and the row of the root's beliefs.

    The last three are the rows at which a node and its children keep their beliefs. From row 0
    come N zeros for free nodes, N certainties for frozen ones and 2 N rows that left children
    share. Right children follow, each with rows of its own, since they last to the next iteration.
    """
    tree, steps = _Tree(layout), []
    end = 4 * tree.length

    def place(start: int, size: int, lasting: bool) -> int:
        nonlocal end
        if (kind := tree.kind(start, size)) in (FREE, FROZEN):
            return 0 if kind == FREE else tree.length
        end += size * lasting
        return end - size if lasting else 2 * tree.length + size

    def visit(start: int, size: int, own: int) -> None:
        if tree.kind(start, size) == FREE:
            steps.append((FREE, start, size, 0, 0, 0))
            return
        half = size // 2
        rows = own, place(start, half, False), place(start + half, half, True)
        for step, first, child in ((LEFT, start, rows[1]), (RIGHT, start + half, rows[2])):
            if tree.free(first, half):
                steps.append((step, start, size, *rows))
                visit(first, half, child)
        steps.append((UP, start, size, *rows))

    root = place(0, tree.length, False)
    visit(0, tree.length, root)
    return np.array(steps, np.int64), root
