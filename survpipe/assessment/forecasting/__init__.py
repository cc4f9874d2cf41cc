"""The failures still to come among the units in service."""
