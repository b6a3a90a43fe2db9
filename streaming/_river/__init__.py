"""River's faces of the live models."""
