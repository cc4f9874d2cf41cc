"""An analysis of some of a dataset's rows: its own filters, and `for_each`."""
