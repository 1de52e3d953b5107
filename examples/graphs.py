"""The Estrada index and the number of triangles of a graph.

Pass a Pajek .net file or a list of edges, or nothing for a random graph.
"""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import kron_trace as kt


def adjacency(edges):
    """Undirected, without loops or repeats."""
    nodes, ends = np.unique(np.ravel(edges), return_inverse=True)
    first, second = ends[::2], ends[1::2]
    matrix = scipy.sparse.csr_array((1.0 * (first != second), (first, second)), (len(nodes),) * 2)
    return ((matrix + matrix.T) > 0).astype(float)


def read_edges(path):
    return adjacency(np.loadtxt(path, int))


def read_pajek(path):
    vertices, arcs = Path(path).read_text().split("*Arcslist")
    edges = [(node, node) for node in range(1, int(vertices.split()[1]) + 1)]
    for source, *targets in filter(None, map(str.split, arcs.splitlines())):
        edges += [(int(source), int(target)) for target in targets]
    return adjacency(edges)


def estrada_index(graph):
    """tr exp(B) is dominated by a few eigenvalues, which suits a low-rank method."""
    return kt.trace(kt.matrix_function(graph, np.exp), method="xnystrace", queries=60, seed=0)


def triangles(graph):
    """B³ is not positive semidefinite, so XTrace takes the place of XNysTrace."""
    return kt.trace(kt.as_operator(graph) ** 3 / 6, method="xtrace", queries=200, seed=0)


def random_graph(nodes=600):
    weights = 1 / np.sqrt(np.arange(1, nodes + 1))
    return adjacency(
        np.random.default_rng(0).choice(nodes, (6 * nodes, 2), p=weights / weights.sum())
    )


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else ""
    graph = (
        read_pajek(path) if path.endswith(".net") else read_edges(path) if path else random_graph()
    )
    print("Estrada index:", estrada_index(graph))
    print("Triangles:", triangles(graph))
