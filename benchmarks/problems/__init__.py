"""What is optimised. ``catalogue.py`` names them all."""
