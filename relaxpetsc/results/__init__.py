"""Result folders, file formats and figures."""
