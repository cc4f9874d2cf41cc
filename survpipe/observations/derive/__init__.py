"""From records to observations: statuses, times, regions and filters."""
