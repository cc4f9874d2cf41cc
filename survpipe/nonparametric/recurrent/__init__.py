"""Events that happen to one unit again and again, such as repairs."""
