"""The offline methods of `fit`: one file for each of the paper's algorithms.

The paper is Grunau and Rozhoň's "Adapting k-means algorithms for outliers". Comments cite its
algorithms by number, and their steps by line. They use its symbols: n rows of d features, k
clusters, and a budget of z outliers. OPT is the lowest possible trimmed cost. Θ is the penalty:
a row costs its squared distance from the nearest centre, but never more than Θ.

All distances in this folder are squared. `docs/algorithms.md` lists where the code departs from
the paper.
"""
