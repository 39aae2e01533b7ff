"""Result folders, file formats and figures. Nothing is run here."""
