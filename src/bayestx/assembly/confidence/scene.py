"""What the features need of a graph: its flows, and how the posterior mean accounts for them."""

import math
from typing import NamedTuple

import numpy as np

from bayestx.assembly.model.fit import Mixture
from bayestx.assembly.model.locus import Locus
from bayestx.assembly.model.posterior import Chains
from bayestx.assembly.model.topology import (
    LEFT_READ,
    RIGHT_READ,
    Topology,
    cell_column,
    class_column,
    edge_between,
)
from bayestx.core.arrays import Float32s, Float64s, Int64s
from bayestx.core.intrinsics import popcount
from bayestx.core.jit import jit
from bayestx.core.ragged import Paths
from bayestx.formats.stored.graph_arrays import NO_PATH
from bayestx.graph.edges import LEFT, RIGHT

NEAR_JUNCTION = 12  # bases; aligners and the spliceosome both slip by this much
SAMPLE_BITS = 64  # recurrence is counted over this many groups of samples


def feature_type(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float32) for name in names])


class Scene(NamedTuple):
    """A level is an abundance under the posterior mean, and a flow is a count of fragments."""

    depth: Float64s  # [segments]: the abundance of all that passes there or splices over it
    density: Float64s  # [segments]: fragments a base
    steps: Float32s  # [segments, 2]
    ending: Float64s  # [segments, 2]: the share of the coverage that stops there
    degrees: Int64s  # [segments, 2]
    edge_flow: Float64s  # [edges]
    segment_level: Float64s  # [segments]
    edge_level: Float64s  # [edges]
    edge_share: Float64s  # [edges]: of the flow at its busier end
    recurrence: Float64s  # [edges]: the share of the samples that use it
    neighbour_flow: Float64s  # [edges]: of the strongest other junction that is nearly the same
    junction_flow: Float64s  # [segments, 2]: spliced in at the left, and out at the right
    unexplained_mates: Float64s  # [segments, 2]: reads there whose mate no transcript reaches
    summary: Float64s  # the share of fragments that is left to noise, and the cells' misfit


@jit(internal=True, allocates=False)
def _add_levels(graph: Topology, paths: Paths, abundance: Float64s, scene: Scene) -> None:
    for path in range(len(abundance)):
        if not abundance[path]:
            continue
        for step in range(paths.offsets[path], paths.offsets[path + 1]):
            scene.segment_level[paths.segments[step]] += abundance[path]
            if step > paths.offsets[path]:
                edge = edge_between(graph, paths.segments[step - 1], paths.segments[step])
                if edge >= 0:
                    scene.edge_level[edge] += abundance[path]


@jit(internal=True)
def _add_shares(graph: Topology, scene: Scene) -> None:
    passing = np.zeros(scene.junction_flow.shape)
    for edge in range(len(graph.edges)):
        for side in range(2):
            segment = graph.edges[edge, 1 - side]
            passing[segment, side] += scene.edge_flow[edge]
            if graph.is_junction[edge]:
                scene.junction_flow[segment, side] += scene.edge_flow[edge] + 0.5
    for edge in range(len(graph.edges)):
        source, target = graph.edges[edge, 0], graph.edges[edge, 1]
        busier = max(passing[source, RIGHT], passing[target, LEFT])
        scene.edge_share[edge] = (scene.edge_flow[edge] + 0.3) / (busier + 0.3)


@jit(internal=True, allocates=False)
def _add_neighbours(graph: Topology, scene: Scene) -> None:
    for edge in range(len(graph.edges)):
        if not graph.is_junction[edge]:
            continue
        donor = graph.starts[graph.edges[edge, 0]] + graph.lengths[graph.edges[edge, 0]]
        for other in range(edge + 1, len(graph.edges)):
            source = graph.edges[other, 0]
            if graph.starts[source] + graph.lengths[source] > donor + NEAR_JUNCTION:
                break
            apart = graph.starts[graph.edges[other, 1]] - graph.starts[graph.edges[edge, 1]]
            if graph.is_junction[other] and abs(apart) <= NEAR_JUNCTION:
                flows = scene.neighbour_flow
                flows[edge] = max(flows[edge], scene.edge_flow[other])
                flows[other] = max(flows[other], scene.edge_flow[edge])


@jit(internal=True)
def _add_recurrence(graph: Topology, counts: Float32s, scene: Scene) -> None:
    users = np.zeros(len(graph.edges), np.uint64)
    offsets, segments = graph.reads
    for row in range(len(counts)):
        own = np.uint64(0)
        for sample in range(counts.shape[1]):
            own |= np.uint64(counts[row, sample] > 0) << np.uint64(sample % SAMPLE_BITS)
        for read in graph.classes[row, LEFT_READ], graph.classes[row, RIGHT_READ]:
            if read == NO_PATH:
                continue
            for step in range(offsets[read] + 1, offsets[read + 1]):
                edge = edge_between(graph, segments[step - 1], segments[step])
                if edge >= 0:
                    users[edge] |= own
    for edge in range(len(users)):
        scene.recurrence[edge] = popcount(users[edge]) / min(counts.shape[1], SAMPLE_BITS)


@jit(internal=True)
def _add_residuals(
    graph: Topology, mix: Mixture, abundance: Float64s, pooled: Float64s, scene: Scene
) -> None:
    signal = np.zeros(len(mix.base))
    for path in range(len(abundance)):
        if abundance[path]:
            for column in range(mix.ranges[path, 0], mix.ranges[path, 1]):
                signal[column] += abundance[path] * mix.evidence[path, column]
    offsets, segments = graph.reads
    seen = np.zeros(len(graph.cell_tails))
    unexplained = total = misfit = 0.0
    for head in range(len(graph.lengths)):
        for row in range(graph.first_class[head], graph.first_class[head + 1]):
            column = class_column(graph, head, row)
            noise = pooled[row] * mix.base[column] / (mix.base[column] + signal[column])
            left, right = graph.classes[row, LEFT_READ], graph.classes[row, RIGHT_READ]
            if right != NO_PATH:
                scene.unexplained_mates[segments[offsets[right]], LEFT] += noise
                scene.unexplained_mates[segments[offsets[left + 1] - 1], RIGHT] += noise
            seen[graph.cell_of[row]] += pooled[row]
            unexplained += noise
            total += pooled[row]
        for cell in range(graph.first_cell[head], graph.first_cell[head + 1]):
            gap = math.log((seen[cell] + 1) / (signal[cell_column(graph, head, cell)] + 1))
            misfit += (seen[cell] + 1) * gap * gap
    scene.summary[0] = unexplained / (total + 1)
    scene.summary[1] = misfit / (total + len(seen) + 1)


@jit(internal=True)
def scene_of(locus: Locus, chains: Chains, paths: Paths) -> Scene:
    graph = locus.topology
    segments, edges = len(graph.lengths), len(graph.edges)
    scene = Scene(
        depth=chains.model.depth,
        density=locus.segment_density,
        steps=locus.steps,
        ending=chains.model.ending,
        degrees=locus.degrees,
        edge_flow=locus.edge_flow,
        segment_level=np.zeros(segments),
        edge_level=np.zeros(edges),
        edge_share=np.zeros(edges),
        recurrence=np.zeros(edges),
        neighbour_flow=np.zeros(edges),
        junction_flow=np.zeros((segments, 2)),
        unexplained_mates=np.zeros((segments, 2)),
        summary=np.zeros(2),
    )
    _add_levels(graph, paths, chains.mean_abundance, scene)
    _add_shares(graph, scene)
    _add_neighbours(graph, scene)
    _add_recurrence(graph, locus.counts, scene)
    _add_residuals(graph, chains.mix, chains.mean_abundance, locus.pooled, scene)
    return scene
