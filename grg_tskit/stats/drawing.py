"""Draw a small graph as SVG."""

import html
from collections import defaultdict

import numpy as np

from ..core.arrays import Array
from ..core.display import printable
from ..core.errors import InputError
from ..core.tables import NULL, Tables, Topology

MAX_DRAWN = 300
_MAX_LABEL = 24
_COLUMN, _ROW, _RADIUS, _LINE, _LETTER = 44, 56, 12, 12, 6
_HALO = 'stroke="#fff" stroke-width="3" paint-order="stroke"'
_SAMPLE, _NODE, _MARKED, _MUTATION = "#dbe9f6", "#ffffff", "#fdb863", "#b2182b"


class SVG(str):
    """SVG text, which a notebook shows as a picture."""

    def _repr_svg_(self) -> str:
        return str(self)


def _text(text: str) -> str:
    return html.escape(printable(text if len(text) <= _MAX_LABEL else text[:_MAX_LABEL] + "…"))


def _labels(tables: Tables) -> dict[int, list[str]]:
    """The mutations on each node. Those that nobody carries are under NULL."""
    labels: dict[int, list[str]] = defaultdict(list)
    table = tables.mutations
    for row, position in enumerate(table.position.tolist()):
        ref, alt = table.alleles[table.ref[row]], table.alleles[table.alt[row]]
        labels[int(table.node[row])].append(f"{position} {ref}>{alt}")
        missing = f"{position} no call"
        if table.missing[row] != NULL and missing not in labels[int(table.missing[row])]:
            labels[int(table.missing[row])].append(missing)
    return labels


def _layout(topology: Topology, widths: list[float]) -> tuple[list[list[int]], dict[int, float]]:
    """The nodes of each level, and each node's x: over its children, if there is room."""
    below = [
        topology.children[a:b].tolist()
        for a, b in zip(topology.offsets, topology.offsets[1:], strict=False)
    ]
    height: list[int] = []
    for children in below:
        height.append(1 + max((height[child] for child in children), default=-1))
    levels = [[n for n, h in enumerate(height) if h == level] for level in range(max(height) + 1)]
    # Leaves go in depth-first order, which keeps relatives together.
    visit: dict[int, int] = {}
    stack = sorted(range(len(below)), key=lambda node: (height[node], -node))
    while stack:
        if (node := stack.pop()) not in visit:
            visit[node] = len(visit)
            stack += below[node][::-1]
    x: dict[int, float] = {}
    for level in levels:
        wanted = {n: sum(x[child] for child in below[n]) / max(len(below[n]), 1) for n in level}
        free = float(_COLUMN // 2)
        for node in sorted(level, key=lambda n: (wanted[n], visit[n])):
            x[node] = max(wanted[node], free)
            free = x[node] + widths[node]
    return levels, x


def _edge(centres: Array, parent: int, child: int) -> str:
    """The least bent curve that keeps clear of the other nodes. Points are complex numbers."""
    start, end, others = centres[parent], centres[child], np.delete(centres, [parent, child])
    along, best = np.linspace(0, 1, 60)[:, None], (-1.0, start)
    for bend in sorted(range(-120, 121, 20), key=abs):
        control = (start + end) / 2 + bend * 1j * (end - start) / abs(end - start)
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
        clearance = min(np.abs(curve - others).min(initial=np.inf), curve.real.min() + _RADIUS)
        if clearance > best[0]:
            best = clearance, control
        if clearance > 1.7 * _RADIUS:
            break
    points = [f"{point.real:.0f} {point.imag:.0f}" for point in (start, best[1], end)]
    return '<path d="M{}Q{} {}" stroke="#999" fill="none"/>'.format(*points)


def draw(tables: Tables, marked: set[int]) -> SVG:
    topology = tables.topology
    if max(topology.num_nodes, len(tables.mutations)) > MAX_DRAWN:
        raise InputError(
            f"a drawing holds at most {MAX_DRAWN} nodes and {MAX_DRAWN} mutations; "
            "narrow the graph with keep_samples() and keep_intervals()"
        )
    labels = _labels(tables)
    widths = [
        max([_COLUMN, *(32.0 + _LETTER * len(html.unescape(_text(t))) for t in labels[node])])
        for node in range(topology.num_nodes)
    ]
    levels, x = _layout(topology, widths)
    y, bottom = {}, -_ROW + 20
    for level in reversed(levels):
        bottom += _ROW + _LINE * max(len(labels[node]) for node in level)
        y.update(dict.fromkeys(level, bottom))

    centres = np.array([x[node] + 1j * y[node] for node in range(topology.num_nodes)])
    shapes = [
        _edge(centres, node, child)
        for node in range(topology.num_nodes)
        for child in topology.children[topology.offsets[node] : topology.offsets[node + 1]].tolist()
    ]
    ids, ploidy = tables.samples.individual_ids, tables.samples.ploidy
    for node in range(topology.num_nodes):
        is_sample = node < topology.num_samples
        kind, fill = ("sample", _SAMPLE) if is_sample else ("node", _NODE)
        if node in marked:
            kind, fill = f"{kind} marked", _MARKED
        title = f"<title>{_text(ids[node // ploidy])}</title>" if is_sample and ids else ""
        shapes.append(
            f'<g class="{kind}" transform="translate({x[node]:.0f} {y[node]})">{title}'
            f'<circle r="{_RADIUS}" fill="{fill}" stroke="#333"/>'
            f'<text y="4" text-anchor="middle">{node}</text>'
        )
        shapes += [
            f'<text x="{_RADIUS}" y="{-_RADIUS + 2 - _LINE * line}" fill="{_MUTATION}" {_HALO}>'
            f"{_text(label)}</text>"
            for line, label in enumerate(reversed(labels[node]))
        ]
        shapes.append("</g>")
    bottom += 2 * _RADIUS
    for label in labels[NULL]:
        bottom += _LINE
        shapes.append(f'<text x="8" y="{bottom}" fill="{_MUTATION}">{_text(label)}: nobody</text>')
    size = f'width="{max(220, *(x[n] + widths[n] for n in x)):.0f}" height="{bottom + 8}"'
    return SVG(
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="10" '
        f'class="tex2jax_ignore mathjax_ignore"><rect {size} fill="#fff"/>{"".join(shapes)}</svg>'
    )
