"""Any number of rows become a summary of bounded size."""
