"""The sections of recurrent events."""
