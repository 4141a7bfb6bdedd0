"""The default model: a graph and a set of paths go in, and the set's log posterior comes out.

Read `likelihood` first, then `noise`, `prior` and `fit`; the manual has the equations.
`locus` joins a graph to its `library`, `moves` changes a set, and `posterior` says what every
model of `sample` is given and returns.
"""
