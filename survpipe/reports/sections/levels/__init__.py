"""An analysis that ran within each level of `for_each`."""
