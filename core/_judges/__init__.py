"""What gives rows their labels and scores."""
