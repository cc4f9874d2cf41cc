"""The mixture cure model, which engineers call the limited-failure model."""
