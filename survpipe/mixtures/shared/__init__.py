"""What PLA and LVPLA share."""
