"""A warranty table, with a row for each shipment and a column for each period of returns."""
