"""What every stage stands on: compilation, threads, random streams, errors and outputs."""
