"""The boundary: whatever a user passes becomes checked rows here, once."""
