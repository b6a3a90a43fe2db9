"""A model that learns and is read: when it solves, its lock, and how it is saved."""
