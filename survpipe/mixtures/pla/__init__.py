"""PLA: the ordinary likelihood of a mixture."""
