"""Who was studied: the table of baseline characteristics."""
