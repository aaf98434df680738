"""A matrix written in every layout that people use, independently of the package's writers."""

import json

import numpy as np


def lines(rows):
    return "".join(" ".join(map(str, row)) + "\n" for row in rows)


def lists_of(H, origin=1):
    return [(np.flatnonzero(row) + origin).tolist() for row in H]


def padded(rows, pad):
    return [row + [pad] * (max(map(len, rows)) - len(row)) for row in rows]


def alist(H, *, origin=1, largest=True, degrees=(0, 1), lists=(0, 1), size=1):
    """`degrees` and `lists` name the sides that are written: 0 for columns, 1 for rows."""
    sides = lists_of(H.T, origin), lists_of(H, origin)
    counts = [[len(one) for one in side] for side in sides]
    rows = [H.shape[::-size], *[[max(side) for side in counts]] * largest]
    return lines(rows + [counts[i] for i in degrees] + [row for i in lists for row in sides[i]])


def compressed(H, origin, header):
    start = np.r_[0, H.sum(axis=0).cumsum()] + origin
    return lines([*[header] * bool(header), start, np.nonzero(H.T)[1] + origin])


def pairs(H, origin, rng=None):
    places = np.argwhere(H) + origin
    return (places if rng is None else rng.permutation(places)).tolist()


def shuffled(rows, rng):
    return [rng.permutation(row).tolist() for row in rows]


def sparse_layouts(H, rng):
    """(name, text, the format that it has)."""
    m, n = H.shape
    widest, ones = H.sum(axis=1).max(), H.sum()
    yield "one line", alist(H).replace("\n", " "), "alist"
    yield "row lists only", alist(H, lists=(1,)), "alist"
    yield "row degrees and lists", alist(H, degrees=(1,), lists=(1,)), "alist"
    yield "column degrees and lists", alist(H, degrees=(0,), lists=(0,), largest=False), "alist"
    yield "no largest degrees", alist(H, largest=False), "alist"
    yield "size reversed", alist(H, size=-1), "alist"
    yield "alist from 0", alist(H, origin=0), "alist"
    yield "no degrees", alist(H, degrees=()), "lists"
    yield "column lists", alist(H, degrees=(), lists=(0,), largest=False), "lists"
    for origin in (0, 1):
        rows = lists_of(H, origin)
        for name, body in {
            "lists": rows,
            "unsorted lists": shuffled(rows, rng),
            "padded lists": padded(rows, origin - 1),
            "counted lists": [[len(row), *row] for row in rows],
        }.items():
            for header in ([], [[n, m]], [[m, n]], [[n, m, widest]], [[n], [m]]):
                yield f"{name} from {origin} after {header}", lines(header + body), "lists"
        for header in ([], [[m, n]], [[n, m, ones]]):
            yield f"pairs from {origin}, {header}", lines(header + pairs(H, origin)), "pairs"
            body = pairs(H, origin, rng)
            yield f"unsorted pairs from {origin}, {header}", lines(header + body), "pairs"
        yield f"triples from {origin}", lines([*pair, 1] for pair in pairs(H, origin)), "pairs"
        yield f"pairs by column, {origin}", lines(pairs(H.T, origin)), "pairs"
        for header in ([], [m, n], [m, n, ones], [ones, n, m]):
            yield f"columns from {origin}, {header}", compressed(H, origin, header), "compressed"
        yield f"rows from {origin}", compressed(H.T, origin, [m, n, ones]), "compressed"
    yield "printed", "".join(f"  ({r},{c})   1\n" for r, c in pairs(H, 1)), "pairs"
    yield (
        "labelled",
        "".join(f"{i}: {lines([row])}" for i, row in enumerate(lists_of(H, 0))),
        "lists",
    )
    yield "JSON lists", json.dumps({"n": n, "checks": lists_of(H, 0)}), "lists"
    for header in ([m, n], [n, m], [n, n - m]):
        yield f"table after {header}", lines([header, *H]), "dense"


def source_layouts(grid):
    """The same table of numbers in each language."""
    rows, (m, n) = [", ".join(map(str, row)) for row in grid.tolist()], grid.shape
    spaced, flat = [row.replace(",", "") for row in rows], ", ".join(rows)
    braces = ",\n".join(f"  {{{row}}}" for row in rows)
    columns = ", ".join(map(str, grid.T.flat))
    return {
        "MATLAB": "function B = f() % [1 2]\nZ = 5;\nB = [ ...\n"
        + "; ...\n".join(spaced)
        + "];\nend",
        "MATLAB, lines": "%{\n1 2 3\n%}\nB = sparse([\n" + "\n".join(rows) + "\n]);",
        "MATLAB, wrapped": "B = ["
        + ";".join(row.replace(" ", " ...\n", 1) for row in spaced)
        + "]",
        "MATLAB, transposed": "B = [" + "; ".join(lines(grid.T).splitlines()) + "]';",
        "C": f"#include <a.h>\n/* 1 2\n3 4 */\nstatic const int B[{m}][{n}] =\n{{\n{braces}\n}};",
        "C, flat": f"const short B[{m}][{n}] = {{ {flat} }};\nint z[] = {{24, 28}};",
        "C++": f"std::array<std::array<int, {n}>, {m}> B = {{{{\n{braces}\n}}}};",
        "Java": f"static final int[][] B = new int[][] {{\n{braces},\n}};",
        "Go": f"var B = [][]int{{\n{braces},\n}}",
        "Rust": f"pub const B: [[i16; {n}]; {m}] = {grid.tolist()};",
        "Rust, vectors": "let b = vec![" + ", ".join(f"vec![{row}]" for row in rows) + "];",
        "Python": f"def f(z):\n    B = np.array({grid.tolist()}, dtype=np.int8)\n",
        "Python, typed": f"B: list[list[int]] = {grid.tolist()}",
        "Python, tuples": "B = (\n" + "".join(f"    ({row}),  # row\n" for row in rows) + ")\n",
        "Python, reshaped": f"B = np.array([{flat}]).reshape({m}, -1)",
        "NumPy repr": np.array_repr(grid.astype(np.int16), max_line_width=20),
        "NumPy print": np.array_str(grid, max_line_width=8),
        "Sage print": "".join(f"[{row}]\n" for row in spaced),
        "rows of C": braces,
        "Julia": "B = Int8[" + "\n".join(spaced) + "]",
        "R": f"B <- matrix(c({columns}), nrow = {m})",
        "R, by row": f"B <- matrix(c({flat}),\n  ncol={n}, byrow=TRUE)",
        "R, bound": "B <- rbind(" + ", ".join(f"c({row})" for row in rows) + ")",
        "JSON": json.dumps({"name": "a (1, 2) code", "z": 5, "B": grid.tolist()}, indent=1),
        "VHDL": "constant B : base_t := (\n" + ",\n".join(f"({row})" for row in rows) + ");",
    }
