"""A reader of counts for each format. `io/_counts.py` chooses among them."""
