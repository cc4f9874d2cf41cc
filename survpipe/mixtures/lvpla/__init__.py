"""LVPLA: the missing labels as parameters, and the searches for them."""
