"""The sections of competing events and of states."""
