"""Exact algebra: rational functions, series, named nodes, short forms and derivations.

A *node* is a SymPy object of symq's own, such as a root or a law's transform. A *name* is a node
that prints as one symbol, as K does in a paper's "where K = ...". A *generator* is a variable of a
rational function: a symbol or a node. A *ball* is an interval that is proved to hold a number.
Nodes can hide an identity, so zeros and signs are judged in balls, at sample points of a *region*
of the parameters.
"""

__all__: list[str] = []
