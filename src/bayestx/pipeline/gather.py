"""Joining the shards of buildgraph, enumerate or sample."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bayestx.core.errors import UsageError
from bayestx.formats.stored.shards import open_shards


def gather_shards(shards: Sequence[Path], output: Path) -> dict[str, Any]:
    """Write what one unsharded run would have written, and return its summary."""
    if not shards:
        raise UsageError("give the files that --shard wrote")
    paths = [Path(path) for path in shards]
    with open_shards(paths) as found:
        if found.run["command"] == "buildgraph":
            from bayestx.graph.build import gather
        elif found.run["command"] == "enumerate":
            from bayestx.assembly.enumeration.stage import gather
        else:
            from bayestx.assembly.sampling.stage import gather
        return gather(found, Path(output), paths)
