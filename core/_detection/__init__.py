"""The detector's score, its threshold, and how both come from a summary."""
