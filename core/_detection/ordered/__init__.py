"""Detection on rows that are one thing's readings, in turn.

`context` describes a reading by what came before it, `habits` measures that against what the
stream usually does, and `alarm` turns the distance into a score. `monitor` runs the three.
"""
