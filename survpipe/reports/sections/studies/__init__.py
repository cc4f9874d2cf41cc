"""The sections of a simulation study."""
