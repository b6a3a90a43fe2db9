"""Finding centres for weighted points, with some of their weight left out as outliers.

Each file builds on those before it: `points` and `metrics`, `seeding`, `lloyd`, `ward`, `moves`,
and `search`, which joins them all. They share these words:

- A *distance* is squared, unless it is called a radius.
- The *budget* is the weight that may be left out. The farthest points are left out first.
- The *cutoff* is the largest distance that is kept, which is the square of the radius.
- The *cost* is the sum of weight times distance over what is kept.
- The *penalty*, Θ in the paper, caps a point's distance when seeds are drawn.
- A *part* is a random subset of the points, weighted to stand for them all.
- *Work* is time, counted in multiply-adds so that results do not depend on the machine's speed.
"""
