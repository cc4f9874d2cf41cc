"""The sections of the methods of reliability engineering."""
