"""The sections of PLA and LVPLA."""
